//! Constants and imports.

use super::{gives, refuses, refuses_text};
use crate::error::Diagnostic;
use crate::front::Source;
use crate::front::zg::Module;
use crate::term::{self, Arena};
use std::path::Path;

/// What `main`, in the first file, gives; or else the error as printed.
fn run(files: &[(&str, &str)]) -> Result<f64, String> {
    let (mut source, arena) = (Source::new(files[0].0, files[0].1), Arena::default());
    let read = &mut |path: &Path| {
        let file = files.iter().find(|file| Path::new(file.0) == path);
        file.map(|file| file.1.to_string()).ok_or_else(|| Diagnostic::new("no such file"))
    };
    let result = Module::load(&mut source, read).and_then(|module| {
        let function =
            module.elaborate(&arena, "main", &module.resolve("main", &[], &[])?, Default::default())?.function;
        Ok(f64::from_bits(term::evaluate(&arena, function, &[])?[0][0]))
    });
    result.map_err(|error| source.render(&error))
}

#[track_caller]
fn fails(files: &[(&str, &str)], words: &[&str]) {
    let error = run(files).unwrap_err();
    assert!(words.iter().all(|word| error.contains(word)), "{words:?} are not all in:\n{error}");
}

#[test]
fn constants() {
    gives("sum(zeros(twice) + g) WITH const twice = 2 * count; const count = 3; const g: real = count;", &[18.0]);
    gives(
        "w[1] + f(m[0]) WITH const w = [f([i, 1]) for i in 0..d]; const d = 2; fn f(v: real[d]) -> real { v[0] }",
        &[2.0],
    );
    gives("let g = 1; g + const + import WITH const g = 5; const const = 2; const import = 4;", &[7.0]);
    refuses("f(x) WITH const d = 2; fn f(v: real[d]) -> real { 1 }", &["real[3]", "`d` is 2"]);
    refuses("a WITH const a = b; const b = a + 1;", &["`a`", "itself"]);
    refuses("g = 1; g WITH const g = 2;", &["cannot assign to `g`"]);
    refuses("s WITH const f = 1; fn f() -> real { 1 }", &["declared twice"]);
    refuses("const g = 1; g", &["outside any function"]);
    refuses_text("const g = 1\nfn main() -> real { g }", &["`;`"]);
}

#[test]
fn each_file_keeps_its_own_names() {
    let main =
        r#"import "lib/a.zg"; import "lib/b.zg"; fn f() -> real { 1 } fn main() -> real { f() + g() + h() + c }"#;
    let a = r#"import "b.zg"; import "deep/c.zg"; fn f() -> real { 10 } fn g() -> real { f() }"#;
    let files =
        [("m.zg", main), ("lib/a.zg", a), ("lib/b.zg", "fn h() -> real { 100 }"), ("lib/deep/c.zg", "const c = 1000;")];
    assert_eq!(run(&files), Ok(1111.0));
    let main = r#"import "a.zg"; const c = 1; fn main() -> real { f() }"#;
    fails(&[("m.zg", main), ("a.zg", "fn f() -> real { c }")], &["unknown name `c`", "a.zg:1:18"]);
    let main = r#"import "a.zg"; import "b.zg"; fn main() -> real { c }"#;
    fails(&[("m.zg", main), ("a.zg", "const c = 1;"), ("b.zg", "\nconst c = 2;")], &["a.zg:1:7", "b.zg:2:7"]);
}

#[test]
fn an_error_names_its_own_file() {
    let main = "import \"a.zg\";\nfn main() -> real { f(3) }";
    fails(&[("m.zg", main), ("a.zg", "\n\nfn f(i: int) -> real { [1.0][i] }")], &["a.zg:3:24", "m.zg:2:21"]);
    fails(&[("m.zg", main), ("a.zg", "fn f(")], &["end of the file", "a.zg:1:6"]);
    fails(&[("m.zg", main)], &["cannot import \"a.zg\"", "m.zg:1:8"]);
    fails(
        &[("m.zg", main), ("a.zg", "import \"b.zg\";"), ("b.zg", "import \"x/../m.zg\";")],
        &["cycle", "b.zg imports m.zg"],
    );
    fails(&[("m.zg", "import \"std/stat\";")], &["std/stats"]);
    fails(&[("m.zg", "import numpy as np")], &["double quotes"]);
    refuses("normal_lpdf(s, 0, 1)", &["import \"std/stats\";"]);
    refuses("_log_2 WITH import \"std/stats\";", &["unknown name"]);
}
