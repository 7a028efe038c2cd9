//! The theorems over a sweep of sizes, as one web page. This gathers the figures, and `workload.js` draws them.

use super::Workload;
use crate::calculus::Theorem;
use serde_json::{Value, json};

impl Workload {
    /// A page that loads nothing else. Each sweep is the name of a size, and the reports at smaller values of it.
    pub fn html(&self, file: &str, sweeps: &[(String, Vec<Self>)]) -> String {
        let sweep = |(name, reports): &(String, Vec<Self>)| json!({ "size": name, "points": reports.iter().chain([self]).map(Self::point).collect::<Vec<_>>() });
        let data = json!({
            "file": file,
            "report": self.point(),
            "warnings": self.warnings,
            "sweeps": sweeps.iter().map(sweep).collect::<Vec<_>>(),
        });
        crate::page::document(include_str!("../page/workload.js"), &data)
    }

    fn point(&self) -> Value {
        let row = |row: &Theorem| json!({ "name": row.name, "claim": row.claim, "left": row.left, "right": row.right, "holds": row.holds });
        json!({
            "sizes": self.sizes.iter().map(|(name, value)| (name.clone(), json!(value))).collect::<serde_json::Map<_, _>>(),
            "stages": self.stages,
            "byRules": self.by_rules,
            "measured": self.measured.map(|flops| [flops.primal, flops.tangent, flops.overhead]),
            "room": self.room,
            "rows": self.theorems.iter().map(row).collect::<Vec<_>>(),
        })
    }
}
