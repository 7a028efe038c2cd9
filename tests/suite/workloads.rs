//! Runs each workload by the command in its opening comment.

use crate::support::{Scratch, numbers};
use std::fs;
use std::path::Path;

#[test]
fn every_workload_runs_and_the_modes_agree() {
    let (folder, scratch) = (Path::new(env!("CARGO_MANIFEST_DIR")).join("workloads"), Scratch::new());
    let index = fs::read_to_string(folder.join("README.md")).unwrap();
    let names = folder.read_dir().unwrap().map(|entry| entry.unwrap().file_name().into_string().unwrap());
    let names: Vec<_> = names.filter(|name| name.ends_with(".zg")).collect();
    assert_eq!(names.len(), index.matches(".zg` |").count(), "the README must list each workload");
    for name in names {
        let text = fs::read_to_string(folder.join(&name)).unwrap();
        scratch.write(&name, &text);
        let command = text.lines().find_map(|line| line.strip_prefix("#   zipgrad grad workloads/")).unwrap();
        assert!(command.starts_with(&name), "{name} shows another file's command");

        let [zipped, unzipped] = ["zipped", "unzipped"].map(|mode| {
            let results = scratch.json(&format!("grad {} --mode {mode}", command.replace('\'', "")));
            [numbers(&results["value"]), numbers(&results["gradient"])]
        });
        for (zipped, unzipped) in zipped.iter().zip(&unzipped) {
            let scale = zipped.iter().fold(0.0, |scale, x| x.abs().max(scale));
            assert!(scale > 0.0 && zipped.len() == unzipped.len(), "{name}");
            for (a, b) in zipped.iter().zip(unzipped) {
                assert!((a - b).abs() <= 1e-12 * scale, "{name}: {a} zipped, {b} unzipped");
            }
        }
    }
}
