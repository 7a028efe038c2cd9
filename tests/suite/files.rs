//! Data files, in the forms that people and programs save them.

use crate::support::{Scratch, assert_mentions, json};
use std::io::{Cursor, Write};
use zipgrad::{Arguments, Error, Options, Program, Value};

/// The value of `(x, y)`, as read from a file by name.
fn columns(name: &str, content: impl AsRef<[u8]>) -> Result<String, Error> {
    let program = Program::parse("fn main(x: real[n], größe: int[n]) -> (real[n], int[n]) { (x, größe) }")?;
    let scratch = Scratch::new();
    Ok(program.bind(Arguments::new().file(scratch.write(name, content)), &Options::new())?.value(&[])?.to_string())
}

fn open(name: &str, content: impl AsRef<[u8]>) -> Result<Value<'static>, Error> {
    Value::open(Scratch::new().write(name, content))
}

const CLEAN: &str = "x,größe\n1.5,2\n-0.25,3000\n";
const READ: &str = "([1.5, -0.25], [2, 3000])";

#[test]
fn tables_in_every_dialect_read_alike() {
    for text in [
        CLEAN,
        "\u{feff}x,größe\r\n1.5,2\r\n-0.25,3000",
        "x,größe\r1.5,2\r-0.25,3000\r",
        "sep=;\nx;größe\n1,5;2\n-0,25;3 000\n",
        "x\tgröße\n1,5\t2\n\u{2212}0,25\t3000\n",
        "\"x\",\"größe\"\n\"1,5\",\"2\"\n\"-0,25\",\"3000\"\n",
        " x , größe ,\n\n 1.5 , 2 ,\n\n -25e-2 , 3000.0 ,\n,,\n\n",
        "The x and größe of 2 things\n\nX,Größe\n1.5,2\n-.25,+3000\n",
        "x,,\nid,x,größe\na,1.5,2\n#7,-0.25,3000\n",
        ",größe,note,x\n0,2,\"a, \"\"b\"\"\nc\",1.5\n1,3000,5\" nail,-0.25\n",
        "\"x\" \"größe\"\n\"1\" 1.5 2\n\"2\" -0.25 3000\n",
        "# x größe\n  1.5    2 \n# a remark\n -0.25\t3000\n",
        "tag,x,größe\n\"# of beds\",1.5,2\n# a remark, with, commas\nb,-0.25,3000\n",
        "X,x,größe\n9,1.5,2\n9,-0.25,3000\n",
    ] {
        assert_eq!(columns("t.csv", text).as_deref(), Ok(READ), "{text:?}");
    }
}

#[test]
fn text_in_every_encoding_reads_alike() {
    for (name, text) in [("t.csv", CLEAN), ("t.json", r#"{"x": [1.5, -0.25], "größe": [2, 3000]}"#)] {
        for mark in ["", "\u{feff}"] {
            for order in [u16::to_le_bytes, u16::to_be_bytes] {
                let bytes: Vec<u8> = format!("{mark}{text}").encode_utf16().flat_map(order).collect();
                assert_eq!(columns(name, bytes).unwrap(), READ);
            }
        }
        assert_eq!(columns(name, text.chars().map(|c| c as u8).collect::<Vec<_>>()).unwrap(), READ);
    }
}

#[test]
fn a_bad_table_is_refused_with_the_place_and_the_cause() {
    for (text, words) in [
        ("x,größe\r\n1,2\r\n\r\nNA,3\r\n", &["t.csv", "row 4, column 1 (`x`)", "missing"][..]),
        ("x,größe\n1,\n2,3\n", &["row 2, column 2", "empty"]),
        ("x,größe\n1,2\n5%,3\n", &["row 3", "`5%` is not a number"]),
        ("x,größe\n1,2\n1,5,3\n", &["row 3 has 3 cells", "2 columns"]),
        ("x,größe,note\n1,2,\"a\n3,4,b\n", &["row 2", "quote"]),
        ("x,größe,note\n1,2,\"a\n3,4,\"b\"\n", &["row 2", "quote"]),
        ("x,größe,x\n1,2,3\n", &["columns 1 and 3"]),
        ("x,größe\n\"1,234\",2\n", &["row 2", "`1,234` is ambiguous"]),
        ("x;größe\n1.234;2\n", &["`1.234` is ambiguous"]),
        ("x;größe\n1,5;2\n2,5;3.000\n", &["row 2", "row 3", "mix"]),
        ("name,x,größe\na,1,2\nb,1,2\nTotal,2,4\n", &["row 4", "Total"]),
        ("tag,x,größe\na,1,2\n# of beds,1,2\n", &["row 3", "`#`", "quotes"]),
        ("x,größe\n1,2\n,\n3,4\n", &["row 3", "empty"]),
        ("x\tgröße\n\t\n3\t4\n", &["row 2", "empty"]),
        ("# by R\n\"x\" <-\nc(1, 2)\n", &["R dump", "write_stan_json"]),
        ("N <- 8\n", &["R dump"]),
        ("RDX3\nX\n", &["R's binary format"]),
        ("a,b\n1,2\n", &["no column is named", "`x`", "NAME=FILE"]),
        ("", &["empty"]),
    ] {
        assert_mentions(columns("t.csv", text).unwrap_err(), words);
    }
}

#[test]
fn a_whole_table_is_a_matrix_or_a_vector() {
    for text in [
        "1.5,2\n3,4\n",
        "1,5;2\n3;4\n",
        "Table 1\n\na b\n1.5 2\n3 4\n",
        ",0,1\n0,1.5,2\n1,3,4\n",
        "\"\",\"a\",\"b\"\n\"p\",1.5,2\n\"q\",3,4\n",
        "name,a,b\nAda,1.5,2\nBo,3,4\n",
        "1.5,2\t\n3,4\t\n",
        "Results,,\nRun,7,\nname,a,b\n\nAda,1.5,2\nBo,3,4\n",
        "Author,Ada\n\na,b\n1.5,2\n3,4\n",
        "# made by savetxt 2\n1.5,2,\n3,4,\n",
    ] {
        assert_eq!(open("t.csv", text), Ok(json("[[1.5, 2], [3, 4]]")), "{text:?}");
    }
    for text in ["1\n2\n3\n", "1,2,3\n", "Sensor 2\n1\n2\n3", "sep=,\nv\n1\n2\n3", "Title\n\"\"\nv\n1\n2\n3"] {
        assert_eq!(open("t.txt", text), Ok(json("[1, 2, 3]")), "{text:?}");
    }
    for first in ["#DIV/0!", "2.5kg", "about 2.5", "２", "NA"] {
        for text in [format!("{first}\n1\n2\n"), format!("v\n{first}\n1\n"), format!("{first},0\n1,2\n")] {
            assert_mentions(open("t.csv", text).unwrap_err(), &["column 1", first]);
        }
    }
    assert_mentions(open("t.csv", "a,b\n1,\n2,\n").unwrap_err(), &["row 2, column 2", "empty"]);
    assert_mentions(open("t.csv", "a,b\n1,5%\n2,6%\n").unwrap_err(), &["row 2, column 2", "5%"]);
    assert_mentions(open("t.csv", "1,M,2\n3,B,4\n").unwrap_err(), &["row 1, column 2", "`M`"]);
    assert_mentions(open("t.csv", "1,2\n3,4,5\n6,7,8\n").unwrap_err(), &["row 2 has 3 cells"]);
    assert_mentions(open("t.csv", "1,2,3\n4,5\n6,7,8\n").unwrap_err(), &["row 2, column 3", "empty"]);
    assert_mentions(open("t.csv", "v\n1\n\"\"\n3\n").unwrap_err(), &["row 3", "empty"]);
}

#[test]
fn no_row_of_a_matrix_is_lost() {
    assert_eq!(open("t.txt", "1,2\t\n3,4\t\n"), Ok(json("[[1, 2], [3, 4]]")));
    assert_eq!(open("t.txt", "\t1,2\n\t3,4\n"), Ok(json("[[1, 2], [3, 4]]")));
    for (text, words) in [
        ("a,b,c\n1,foo,\n3,4,5\n6,7,8", &["row 2, column 2", "`foo`"][..]),
        ("a,b,c\n\n1,foo,\n3,4,5\n6,7,8", &["row 3, column 2", "`foo`"]),
        ("1,foo,\n3,4,5\n6,7,8", &["row 1, column 2", "`foo`"]),
        ("a,b\nfoo,bar\n1,2\n3,4", &["row 2, column 1", "`foo`"]),
        ("a,b\r\r\nfoo,bar\r\r\n1,2\r\r\n3,4", &["row 3, column 1", "`foo`"]),
        ("a,b\nfoo,\n# a remark\n1,2\n3,4", &["row 2, column 1", "`foo`"]),
        ("a b\nfoo\n1 2\n3 4", &["row 2 has 1 cells"]),
        ("v\nfoo\n1\n2", &["row 2", "`foo`"]),
        ("a,b\n,\n1,2\n3,4", &["row 2", "empty"]),
        ("1,2\n,\n3,4", &["row 2", "empty"]),
        ("tag,x\n# of beds,1\nb,2\nc,3", &["row 2", "`#`"]),
        ("1,2;\n3,4;\n", &["row 1", "`1,2` is ambiguous"]),
    ] {
        assert_mentions(open("t.csv", text).expect_err(text), words);
    }
}

#[test]
fn a_doubtful_table_gets_a_warning() {
    let scratch = Scratch::new();
    scratch.write("f.zg", "fn main(x: real[n]) -> real { sum(x) }");
    for (text, value, words) in [
        ("x,y\n", "0", &["warning: t.csv", "header in row 1", "no rows"][..]),
        ("x\n1\n\n2\n", "3", &["warning: t.csv", "row 3 is blank"]),
        ("Body mass\nfoo\n1\n2\n", "3", &["warning: t.csv", "row 2, `foo`"]),
        ("x\n\n1\n2\n\n", "3", &[]),
    ] {
        scratch.write("t.csv", text);
        let ran = scratch.run("eval f.zg --data x=t.csv");
        assert_mentions(ran.stdout, &[value]);
        assert_eq!(ran.stderr.is_empty(), words.is_empty(), "{text:?}");
        assert_mentions(ran.stderr, words);
    }
}

#[test]
fn a_doubtful_tangent_or_cotangent_gets_its_warning_too() {
    let scratch = Scratch::new();
    scratch.write("f.zg", "fn main(x: real[2]) -> real[2] { 10 * x }");
    scratch.write("t.csv", "x\n1\n\n2\n");
    for command in ["jvp --tangent", "vjp --cotangent"] {
        let ran = scratch.run(&format!("{command} t.csv f.zg --random 1"));
        assert_mentions(ran.stdout, &["10", "20"]);
        assert_mentions(ran.stderr, &["warning: t.csv", "row 3 is blank"]);
    }
}

#[test]
fn matrix_market_is_read_in_each_layout_and_symmetry() {
    let market = |text: &str| open("m.txt", format!("%%MatrixMarket matrix {text}"));
    for (text, want) in [
        ("coordinate real general\n% \"a remark\n\n2 3 3\n1 1 0.5\n2 3 -2\n1 1 1", "[[1.5, 0, 0], [0, 0, -2]]"),
        ("coordinate integer symmetric\r\n2 2 2\r\n1 1 5\r\n2 1 7\r\n", "[[5, 7], [7, 0]]"),
        ("Coordinate Pattern General\n2 2 1\n1 2\n", "[[0, 1], [0, 0]]"),
        ("array real general\n2 3\n1\n2\n3\n4\n5\n6\n", "[[1.0, 3, 5], [2, 4, 6]]"),
        ("array integer symmetric\n2 2\n1\n2\n3\n", "[[1, 2], [2, 3]]"),
        ("array integer skew-symmetric\n3 3\n1\n2\n3\n", "[[0, -1, -2], [1, 0, -3], [2, 3, 0]]"),
        ("array integer general\n2 1\n1\n2\n", "[1, 2]"),
    ] {
        assert_eq!(market(text), Ok(json(want)), "{text}");
    }
    for (text, words) in [
        ("coordinate real general\n2 2 2\n1 1 1\n", &["after 1 of its 2"][..]),
        ("coordinate real general\n2 2 1\n1 1 1\n2 2 1\n", &["row 4", "more follows"]),
        ("coordinate real general\n2 2 1\n0 1 1\n", &["row 3, column 1", "from 1 to 2"]),
        ("coordinate real general\n2 2 1\n1 1\n", &["row 3 has 2 numbers"]),
        ("coordinate integer general\n2 2 1\n1 1 0.5\n", &["row 3, column 3", "an int"]),
        ("coordinate real symmetric\n2 2 2\n2 1 1\n1 2 1\n", &["row 4", "both sides"]),
        ("coordinate real symmetric\n2 3 0\n", &["2 by 3"]),
        ("coordinate complex general\n", &["complex"]),
        ("coordinate real general\n99999999999 99999999999 0\n", &["memory"]),
        ("dense\n", &["banner"]),
    ] {
        assert_mentions(market(text).expect_err(text), words);
    }
    assert_mentions(open("m.mtx", "2 2 1\n1 1 1\n").unwrap_err(), &["banner"]);
}

fn gzip(bytes: impl AsRef<[u8]>) -> Vec<u8> {
    let mut packer = flate2::write::GzEncoder::new(Vec::new(), Default::default());
    packer.write_all(bytes.as_ref()).unwrap();
    packer.finish().unwrap()
}

#[test]
fn packed_files_are_read_as_what_they_hold() {
    let object = r#"{"x": [1.5, -0.25], "größe": [2, 3000]}"#;
    for (name, bytes) in [
        ("t.json.gz", gzip(object)),
        ("t.csv.gz", [gzip(&CLEAN[..12]), gzip(&CLEAN[12..])].concat()),
        ("t.json.zip", archive([("d/t.json".into(), object.as_bytes()), ("__MACOSX/d/._t.json".into(), b"\0")])),
        ("t.zip", archive([("t.csv".into(), CLEAN.as_bytes())])),
    ] {
        assert_eq!(columns(name, bytes).as_deref(), Ok(READ), "{name}");
    }
    assert_eq!(open("a.npy.gz", gzip(npy(1, "'|u1'", "False", "(2,)", &[1, 2]))), Ok(json("[1, 2]")));
    let packed = gzip(CLEAN);
    assert_mentions(columns("t.csv.gz", &packed[..packed.len() - 6]).unwrap_err(), &["t.csv.gz"]);
    let two = archive([("a.csv".into(), CLEAN.as_bytes()), ("b.csv".into(), CLEAN.as_bytes())]);
    assert_mentions(columns("t.zip", two).unwrap_err(), &["2 files"]);
    let array = npy(1, "'|u1'", "False", "(2,)", &[1, 2]);
    assert_eq!(open("a.zip", npz(&[("a", array.clone()), ("__MACOSX/._a", vec![0])])), Ok(json("[1, 2]")));
    assert_mentions(open("a.zip", npz(&[("d/a", array.clone()), ("d/b", array)])).unwrap_err(), &["d/a.npy, d/b.npy"]);
}

#[test]
fn other_binary_formats_are_refused_by_name() {
    let tar = [&b"t.csv"[..], &[0; 252], b"ustar\0"].concat();
    for (bytes, name) in [
        (&b"BZh91AY&SY"[..], "bzip2"),
        (b"\xFD7zXZ\0", "xz"),
        (b"\x28\xB5\x2F\xFD 1,2", "Zstandard"),
        (&gzip(tar), "tar archive"),
        (b"\x89HDF\r\n", "HDF5"),
        (b"PAR1\x15", "Parquet"),
        (b"MATLAB 5.0 MAT-file", "MATLAB"),
    ] {
        assert_mentions(open("t", bytes).unwrap_err(), &[name]);
    }
}

#[test]
fn json_takes_what_r_and_stan_write() {
    let read = |ty: &str, text: &str| {
        let program = Program::parse(&format!("fn main(x: {ty}) -> {ty} {{ x }}")).unwrap();
        let scratch = Scratch::new();
        let by_name = Arguments::new().file(scratch.write("all.json", format!(r#"{{"x": {text}}}"#)));
        let [by_name, alone] = [by_name, Arguments::new().file_as("x", scratch.write("x.json", text))]
            .map(|arguments| Ok::<_, Error>(program.bind(arguments, &Options::new())?.value(&[])?.to_string()));
        assert_eq!(by_name.as_ref().ok(), alone.as_ref().ok());
        by_name
    };
    for (ty, text, want) in [
        ("real[n]", "7.5", "[7.5]"),
        ("real", "[7.5]", "7.5"),
        ("int", "[8]", "8"),
        ("(real, real[2])", r#"{"2": [1, 0.5], "1": 3}"#, "(3.0, [1.0, 0.5])"),
        ("(int[n], (real, bool))", r#"{"1": 4, "2": {"1": [2], "2": [true]}}"#, "([4], (2.0, true))"),
        ("(real, real[n])", "[[1], [2]]", "(1.0, [2.0])"),
        ("(int, real)", "[9007199254740993, 1.5]", "(9007199254740993, 1.5)"),
        ("(real, int[2])", "[0.5, [1, -9007199254740993]]", "(0.5, [1, -9007199254740993])"),
        ("real[2, 2]", "[[1, 9007199254740993], [0.5, 1]]", "[[1.0, 9007199254740992.0], [0.5, 1.0]]"),
        ("int[2]", "[9007199254740993, 2.0]", "[9007199254740993, 2]"),
        ("real[n]", "[true, 2]", "[1.0, 2.0]"),
        ("(bool, int)", "[true, 2]", "(true, 2)"),
    ] {
        assert_eq!(read(ty, text).as_deref(), Ok(want), "{ty}");
    }
    for (ty, text, words) in [
        ("real", "[1, 2]", &["one number"][..]),
        ("real[n, m]", "1", &["2 axes"]),
        ("(real, real)", r#"{"1": 1, "3": 2}"#, &["line 1", "names must be"]),
        ("(real, real)", r#"{"1": 1, "1": 2}"#, &["names must be"]),
        ("int[2]", "[9007199254740993, 1.5]", &["`x[1]` must be an int"]),
    ] {
        assert_mentions(read(ty, text).unwrap_err(), words);
    }
}

#[test]
fn numbers_survive_files_longer_than_any_buffer() {
    let mut random = fastrand::Rng::with_seed(8);
    let reals: Vec<f64> = (0..20_000).map(|_| f64::from_bits(random.u64(..))).filter(|x| x.is_finite()).collect();
    let value = Value::from(&reals);
    assert_eq!(open("t.json", serde_json::to_string_pretty(&value).unwrap()).unwrap(), value);
    assert_eq!(open("t.csv", reals.iter().map(|x| format!("\"{x:e}\"\r\n")).collect::<String>()).unwrap(), value);
    let mut bytes = Vec::new();
    value.write_npy(&mut bytes).unwrap();
    assert_eq!(open("t.npy", bytes).unwrap(), value);
}

#[test]
fn json_takes_what_python_writes() {
    let special = json(r#"[NaN, "NaN", Infinity, "-Infinity", -0, 1e999]"#);
    let written = r#"["NaN","NaN","Infinity","-Infinity",-0.0,"Infinity"]"#;
    assert_eq!(serde_json::to_string(&special).unwrap(), written);
    assert_eq!(json("9007199254740993"), Value::Int(9_007_199_254_740_993));
    assert_eq!(json("[[1, 2], [3, 4], [5.5], [[], true]]").to_string(), "([1.0, 2.0], [3.0, 4.0], [5.5], ([], true))");
    let others = format!(r#""s": "{}\"]", "o": {{"x": [null, {{}}]}}"#, "é".repeat(100_000));
    let text = format!(r#"{{{others}, "x": [1.5, -0.25], "gr\u00f6\u00dfe": [2, 3e3]}}"#);
    assert_eq!(columns("t.json", text).unwrap(), READ);
}

#[test]
fn bad_json_is_refused_with_its_place() {
    for (text, words) in [
        ("{\"x\": [1,\n null]}", &["t.json", "line 2, column 2", "`null`", "in `x`"][..]),
        ("{\"x\": [1 2]}", &["expected `,` or `]`"]),
        ("{\"x\": [1], \"x\": [2]}", &["twice"]),
        ("{\"x\": [1", &["the text ends"]),
        ("{\"x\": [1]} {}", &["the end"]),
        ("{'x': [1]}", &["double quotes"]),
        ("[1]", &["NAME=FILE"]),
        (&format!("{{\"x\": {}", "[".repeat(1_000_000)), &["64 deep"]),
        (&format!("{{\"other\": {}", "[".repeat(1_000_000)), &["64 deep"]),
    ] {
        assert_mentions(columns("t.json", text).unwrap_err(), words);
    }
}

pub fn npy(version: u8, dtype: &str, fortran: &str, shape: &str, bytes: &[u8]) -> Vec<u8> {
    let header = format!("{{'descr': {dtype}, 'fortran_order': {fortran}, 'shape': {shape}, }}\n");
    let length = (header.len() as u32).to_le_bytes();
    [b"\x93NUMPY", &[version, 0][..], &length[..if version == 1 { 2 } else { 4 }], header.as_bytes(), bytes].concat()
}

pub fn npz(members: &[(&str, Vec<u8>)]) -> Vec<u8> {
    archive(members.iter().map(|(name, bytes)| (format!("{name}.npy"), &bytes[..])))
}

fn archive<'b>(members: impl IntoIterator<Item = (String, &'b [u8])>) -> Vec<u8> {
    let mut archive = zip::ZipWriter::new(Cursor::new(Vec::new()));
    for (name, bytes) in members {
        archive.start_file(name, zip::write::SimpleFileOptions::default()).unwrap();
        archive.write_all(bytes).unwrap();
    }
    archive.finish().unwrap().into_inner()
}

#[test]
fn npy_takes_every_dtype_in_both_byte_orders() {
    let elements: [(&str, &[u8], &str); 13] = [
        ("b1", &[1], "true"),
        ("i1", &[0xFE], "-2"),
        ("i2", &(-300i16).to_le_bytes(), "-300"),
        ("i4", &(-70000i32).to_le_bytes(), "-70000"),
        ("i8", &i64::MIN.to_le_bytes(), "-9223372036854775808"),
        ("u1", &[0xFE], "254"),
        ("u2", &[0xFE, 0xFF], "65534"),
        ("u4", &[0, 0, 0, 0x80], "2147483648"),
        ("u8", &(1u64 << 63).to_le_bytes(), "9223372036854775808.0"),
        ("f2", &[0x00, 0xBE], "-1.5"),
        ("f2", &[1, 0], "5.9604644775390625e-8"),
        ("f4", &0.375f32.to_le_bytes(), "0.375"),
        ("f8", &0.1f64.to_le_bytes(), "0.1"),
    ];
    for ((dtype, bytes, want), version) in elements.into_iter().zip([1, 2, 3].into_iter().cycle()) {
        let reversed: Vec<u8> = bytes.iter().rev().copied().collect();
        for (order, bytes) in [('<', bytes), ('>', &reversed)] {
            assert_eq!(open("a.npy", npy(version, &format!("'{order}{dtype}'"), "False", "()", bytes)), Ok(json(want)));
        }
    }
}

#[test]
fn npy_in_fortran_order_is_transposed() {
    let bytes: Vec<u8> = (0..12).collect();
    let want = json("[[[0, 6], [2, 8], [4, 10]], [[1, 7], [3, 9], [5, 11]]]");
    assert_eq!(open("a.npy", npy(1, "'|u1'", "True", "(2, 3, 2)", &bytes)), Ok(want));
    assert_eq!(open("a.npy", npy(1, "'<f8'", "True", "(0, 3)", &[])).unwrap().shape(), [0, 3]);
}

#[test]
fn npz_gives_the_wanted_members_alone() {
    let x = npy(1, "'<f4'", "False", "(2,)", &[1.5f32.to_le_bytes(), (-0.25f32).to_le_bytes()].concat());
    let size = npy(1, "'>i2'", "False", "(2L,)", &[0, 2, 0x0B, 0xB8]);
    let pickle = npy(1, "'|O'", "False", "(1,)", b"anything");
    assert_eq!(columns("t.npz", npz(&[("x", x), ("notes", pickle.clone()), ("größe", size)])).unwrap(), READ);
    assert_mentions(columns("t.npz", npz(&[("x", pickle)])).unwrap_err(), &["`x`", "pickled"]);
}

#[test]
fn npy_that_lies_is_refused() {
    let error = |dtype, shape, bytes: &[u8]| open("a.npy", npy(1, dtype, "False", shape, bytes)).unwrap_err();
    assert_mentions(error("'<f8'", "(137438953472,)", &[0; 8]), &["137438953472", "only 8 bytes"]);
    assert_mentions(error("'<f8'", "(4294967296, 4294967296)", &[]), &["claims"]);
    assert_mentions(error("'<f8'", "(-1,)", &[]), &["malformed"]);
    assert_mentions(error("'<c16'", "(1,)", &[0; 16]), &["complex"]);
    assert_mentions(error("[('a', '<f8')]", "(1,)", &[0; 8]), &["records"]);
    let endless = npy(1, "'<f8'", "False", "(1,)", &vec![0; 1 << 20]);
    assert_mentions(open("a.npz", npz(&[("x", endless)])).unwrap_err(), &["more bytes follow"]);
}
