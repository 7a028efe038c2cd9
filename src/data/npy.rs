//! NumPy's `.npy` format, versions 1 to 3, and its `.npz` archives.

use super::memory::try_vec;
use super::text::{decode, excerpt};
use super::{Array, Dims, MAX_DEPTH, Result, Value};
use crate::error::Diagnostic;
use std::io::{self, Read, Seek, Write};
use zip::ZipArchive;

pub const MAGIC: &[u8] = b"\x93NUMPY";

/// NumPy's own headers take about a hundred bytes.
const LONGEST_HEADER: u32 = 1 << 16;

/// Elements are converted this many at a time, so that a file is never held twice.
const BATCH: usize = 1 << 13;

/// Reads one array. `size` is the length of the input, where that is known.
pub fn read(reader: &mut dyn Read, size: Option<u64>) -> Result<Value<'static>> {
    let header = Header::read(reader)?;
    let bytes = header.dims.iter().try_fold(header.width as u64, |bytes, &len| bytes.checked_mul(len as u64));
    let room = size.map_or(u64::MAX, |size| size.saturating_sub(header.length));
    if bytes.is_none_or(|bytes| bytes > room) {
        let room = size.map_or("far fewer".into(), |_| room.to_string());
        let message = format!("the header claims shape {:?}, but only {room} bytes follow it", header.dims);
        return Err(Diagnostic::new(message).help("the file is cut short or damaged"));
    }
    let value = match (header.kind, header.width) {
        ('b', 1) => header.elements(reader, |[byte]| byte != 0)?.into(),
        ('i', 1) => header.elements(reader, |bytes| i64::from(i8::from_le_bytes(bytes)))?.into(),
        ('i', 2) => header.elements(reader, |bytes| i64::from(i16::from_le_bytes(bytes)))?.into(),
        ('i', 4) => header.elements(reader, |bytes| i64::from(i32::from_le_bytes(bytes)))?.into(),
        ('i', 8) => header.elements(reader, i64::from_le_bytes)?.into(),
        ('u', 1) => header.elements(reader, |[byte]| i64::from(byte))?.into(),
        ('u', 2) => header.elements(reader, |bytes| i64::from(u16::from_le_bytes(bytes)))?.into(),
        ('u', 4) => header.elements(reader, |bytes| i64::from(u32::from_le_bytes(bytes)))?.into(),
        ('u', 8) => unsigned(header.elements(reader, i64::from_le_bytes)?),
        ('f', 2) => header.elements(reader, |bytes| ieee(u16::from_le_bytes(bytes).into(), 5, 10))?.into(),
        ('f', 4) => header.elements(reader, |bytes| f64::from(f32::from_le_bytes(bytes)))?.into(),
        ('f', 8) => header.elements(reader, f64::from_le_bytes)?.into(),
        ('f', 16) => header.elements(reader, |bytes| long_double(u128::from_le_bytes(bytes)))?.into(),
        _ => return Err(unsupported(&format!("{}{}", header.kind, header.width))),
    };
    // Reaching the end also makes an archive test its checksum.
    if reader.read(&mut [0])? > 0 {
        return Err(Diagnostic::new(format!("more bytes follow the array of shape {:?}", header.dims)));
    }
    Ok(value)
}

/// Reads the members of an archive that are `wanted`, given their name and how many there are. The others are never
/// inflated.
pub fn read_archive(
    mut archive: ZipArchive<impl Read + Seek>,
    wanted: &dyn Fn(&str, usize) -> bool,
) -> Result<Vec<(String, Value<'static>)>> {
    let arrays: Vec<String> = files_of(&archive).filter_map(|name| name.strip_suffix(".npy")).map(Into::into).collect();
    let count = arrays.len();
    let member = |name: String| {
        let mut entry = archive.by_name(&format!("{name}.npy")).map_err(io::Error::from)?;
        let size = entry.size();
        match read(&mut entry, Some(size)) {
            Ok(value) => Ok((name, value)),
            Err(error) => Err(Diagnostic { message: format!("`{}`: {}", excerpt(&name), error.message), ..error }),
        }
    };
    arrays.into_iter().filter(|name| wanted(name, count)).map(member).collect()
}

/// The names of an archive's files. Folders have entries of their own, and desktops add files of theirs.
pub fn files_of(archive: &ZipArchive<impl Read + Seek>) -> impl Iterator<Item = &str> {
    let is_clutter = |name: &str| ["/", ".DS_Store", "Thumbs.db"].iter().any(|end| name.ends_with(end));
    archive.file_names().filter(move |name| !is_clutter(name) && !name.starts_with("__MACOSX/"))
}

/// Writes a scalar or an array.
pub fn write(value: &Value, out: &mut dyn Write) -> io::Result<()> {
    let shape = value.shape();
    match value {
        Value::Real(x) => write_array(out, "<f8", shape, &[*x], f64::to_le_bytes),
        Value::Int(x) => write_array(out, "<i8", shape, &[*x], i64::to_le_bytes),
        Value::Bool(x) => write_array(out, "|b1", shape, &[*x], |x| [x.into()]),
        Value::Reals(array) => write_array(out, "<f8", shape, array.elements(), f64::to_le_bytes),
        Value::Ints(array) => write_array(out, "<i8", shape, array.elements(), i64::to_le_bytes),
        Value::Bools(array) => write_array(out, "|b1", shape, array.elements(), |x| [x.into()]),
        Value::Tuple(_) => Err(io::Error::new(io::ErrorKind::InvalidInput, "a `.npy` file cannot hold a tuple")),
    }
}

fn write_array<T: Copy, const N: usize>(
    out: &mut dyn Write,
    dtype: &str,
    shape: &[usize],
    elements: &[T],
    bytes: impl Fn(T) -> [u8; N],
) -> io::Result<()> {
    let shape: String = shape.iter().map(|len| format!("{len}, ")).collect();
    let header = format!("{{'descr': '{dtype}', 'fortran_order': False, 'shape': ({shape}), }}");
    // The elements start at a multiple of 64 bytes.
    let prefix = MAGIC.len() + 4;
    let width = (prefix + header.len() + 1).next_multiple_of(64) - prefix - 1;
    let length = u16::try_from(width + 1).map_err(io::Error::other)?;
    out.write_all(&[MAGIC, &[1, 0], &length.to_le_bytes(), format!("{header:width$}\n").as_bytes()].concat())?;
    let encode = |batch: &[T]| batch.iter().flat_map(|&x| bytes(x)).collect::<Vec<u8>>();
    elements.chunks(BATCH).try_for_each(|batch| out.write_all(&encode(batch)))
}

struct Header {
    /// NumPy's letter for the kind of element.
    kind: char,
    /// The bytes in an element.
    width: usize,
    big_endian: bool,
    column_major: bool,
    dims: Dims,
    /// The bytes before the first element.
    length: u64,
}

impl Header {
    fn read(reader: &mut dyn Read) -> Result<Self> {
        let mut start = [0; 8];
        if reader.read_exact(&mut start).is_err() || !start.starts_with(MAGIC) {
            return Err(Diagnostic::new("this is not a `.npy` file").help("write it with `numpy.save`"));
        }
        let length_bytes = match start[6] {
            1 => 2,
            2 | 3 => 4,
            version => return Err(Diagnostic::new(format!("version {version} of the `.npy` format is unknown"))),
        };
        let mut length = [0; 4];
        fill(reader, &mut length[..length_bytes])?;
        let length = u32::from_le_bytes(length);
        if length > LONGEST_HEADER {
            return Err(Diagnostic::new(format!("the header claims to be {length} bytes long")));
        }
        let mut text = vec![0; length as usize];
        fill(reader, &mut text)?;
        let text = decode(&text);
        let malformed = || Diagnostic::new(format!("the header is malformed: `{}`", excerpt(text.trim())));
        let dtype = field(&text, "descr").ok_or_else(malformed)?;
        let dtype = dtype.strip_prefix(['\'', '"']).ok_or_else(|| unsupported("V"))?;
        let dtype = dtype.split(['\'', '"']).next().unwrap_or_default();
        let mut code = dtype.trim_start_matches(['<', '>', '|', '=']).chars();
        let kind = code.next().ok_or_else(malformed)?;
        let width = code.as_str().parse().ok().filter(|_| "biuf".contains(kind));
        let order =
            field(&text, "fortran_order").filter(|order| order.starts_with("True") || order.starts_with("False"));
        Ok(Self {
            kind,
            width: width.ok_or_else(|| unsupported(&format!("{kind}{}", code.as_str())))?,
            big_endian: dtype.starts_with('>') || (cfg!(target_endian = "big") && !dtype.starts_with('<')),
            column_major: order.ok_or_else(malformed)?.starts_with("True"),
            dims: field(&text, "shape").and_then(parse_shape).ok_or_else(malformed)?,
            length: (start.len() + length_bytes) as u64 + u64::from(length),
        })
    }

    /// Reads the elements into row-major order. `convert` takes little-endian bytes.
    fn elements<T: Copy + Default, const N: usize>(
        &self,
        reader: &mut dyn Read,
        convert: impl Fn([u8; N]) -> T,
    ) -> Result<Array<'static, T>> {
        let count = self.dims.iter().product();
        let mut elements = try_vec(count)?;
        let mut places = (self.column_major && count > 0).then(|| column_major_places(&self.dims));
        elements.resize(if places.is_some() { count } else { 0 }, T::default());
        let mut buffer = vec![[0; N]; BATCH.min(count)];
        for start in (0..count).step_by(BATCH) {
            let batch = &mut buffer[..BATCH.min(count - start)];
            fill(reader, batch.as_flattened_mut())?;
            if self.big_endian {
                batch.iter_mut().for_each(|bytes| bytes.reverse());
            }
            let converted = batch.iter().map(|&bytes| convert(bytes));
            match &mut places {
                Some(places) => converted.zip(places).for_each(|(element, place)| elements[place] = element),
                None => elements.extend(converted),
            }
        }
        Ok(Array::shaped(&self.dims, elements))
    }
}

/// What follows a key in the header, which is a Python dictionary.
fn field<'t>(header: &'t str, key: &str) -> Option<&'t str> {
    let rest = header.split_once(key)?.1.strip_prefix(['\'', '"'])?;
    Some(rest.trim_start().strip_prefix(':')?.trim_start())
}

fn parse_shape(text: &str) -> Option<Dims> {
    let lengths = text.strip_prefix('(')?.split_once(')')?.0.trim().split_terminator(',');
    // Python 2 marked long ints with `L`.
    let dims: Dims = lengths.map(|len| len.trim().trim_end_matches('L').parse().ok()).collect::<Option<_>>()?;
    (dims.len() <= MAX_DEPTH).then_some(dims)
}

/// The row-major place of each element of a non-empty array, with the first axis moving fastest.
fn column_major_places(dims: &[usize]) -> impl Iterator<Item = usize> {
    let strides: Dims = (1..=dims.len()).map(|axis| dims[axis..].iter().product()).collect();
    let mut index = vec![0; dims.len()];
    std::iter::successors(Some(0), move |&(mut place)| {
        for axis in 0..dims.len() {
            index[axis] += 1;
            if index[axis] < dims[axis] {
                return Some(place + strides[axis]);
            }
            index[axis] = 0;
            place -= (dims[axis] - 1) * strides[axis];
        }
        None
    })
}

fn fill(reader: &mut dyn Read, bytes: &mut [u8]) -> Result<()> {
    reader.read_exact(bytes).map_err(|error| match error.kind() {
        io::ErrorKind::UnexpectedEof => Diagnostic::new("the file ends before its array does"),
        _ => error.into(),
    })
}

fn unsupported(code: &str) -> Diagnostic {
    let (what, help) = match code.chars().next() {
        Some('O') => ("pickled Python objects, which are never loaded".into(), "convert it with `.astype(float)`"),
        Some('c') => ("complex numbers".into(), "save `.real` and `.imag` apart"),
        Some('V') => ("records".into(), "save each field by name with `numpy.savez`"),
        Some('U' | 'S') => ("text".into(), "convert it with `.astype(float)`"),
        Some('M' | 'm') => ("dates or durations".into(), "convert it with `.astype(float)`"),
        _ => (format!("the unknown dtype `{}`", excerpt(code)), "convert it with `.astype(float)`"),
    };
    Diagnostic::new(format!("the array holds {what}")).help(help)
}

/// Unsigned 64-bit words are ints if they all fit, and reals otherwise.
fn unsigned(words: Array<'static, i64>) -> Value<'static> {
    if words.elements.iter().all(|&word| word >= 0) {
        return words.into();
    }
    let reals: Vec<f64> = words.elements.into_owned().into_iter().map(|word| word as u64 as f64).collect();
    Array::shaped(&words.dims, reals).into()
}

/// The file does not say what a `long double` is, so like NumPy we take it to be this machine's.
fn long_double(bits: u128) -> f64 {
    if cfg!(any(target_arch = "x86_64", target_arch = "x86")) {
        // The x87 format spells out the leading 1, and is padded.
        let (sign_and_exponent, fraction) = ((bits >> 64) & 0xFFFF, bits & (u128::from(u64::MAX) >> 1));
        ieee((sign_and_exponent << 63) | fraction, 15, 63)
    } else {
        ieee(bits, 15, 112)
    }
}

/// A binary floating-point number of any width, as the nearest `f64`.
fn ieee(bits: u128, exponent_bits: u32, fraction_bits: u32) -> f64 {
    let top = (1 << exponent_bits) - 1;
    let (exponent, fraction) = ((bits >> fraction_bits) as i32 & top, bits & ((1 << fraction_bits) - 1));
    let magnitude = if exponent == top {
        if fraction == 0 { f64::INFINITY } else { f64::NAN }
    } else {
        let significand = (fraction | (u128::from(exponent > 0) << fraction_bits)) as f64;
        let power = (exponent.max(1) - top / 2 - fraction_bits as i32).clamp(-2000, 2000);
        // Two factors, since the power alone may be out of range where the product is not.
        let two_to = |power: i32| f64::from_bits(((power + 1023) as u64) << 52);
        significand * two_to(power / 2) * two_to(power - power / 2)
    };
    if (bits >> (exponent_bits + fraction_bits)) & 1 == 1 { -magnitude } else { magnitude }
}
