//! Self-contained web pages. The figures go in as JSON, and a script draws them with the help of `charts.js`.

/// A page that loads nothing else. `script` finds `data` in the constant of that name.
pub fn document(script: &str, data: &serde_json::Value) -> String {
    // JSON has `<` within strings alone, and without it no text can end the element or open a comment.
    let data = data.to_string().replace('<', "\\u003c");
    let (style, charts) = (include_str!("style.css"), include_str!("charts.js"));
    format!(include_str!("frame.html"), style = style, data = data, charts = charts, script = script)
}
