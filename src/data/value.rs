//! The values that go into a program and come out of it.

use smallvec::SmallVec;
use std::borrow::Cow;

/// The lengths of an array's axes, held inline so that wrapping a slice allocates nothing.
pub(crate) type Dims = SmallVec<[usize; 4]>;

/// An argument or a result. An array either owns its elements or borrows them for `'a`.
///
/// ```
/// use zipgrad::{Array, Value};
///
/// let numbers = [1.0, 2.0, 3.0, 4.0, 5.0, 6.0];
/// let matrix = Value::from(Array::new(&[2, 3], &numbers[..])?);
/// assert_eq!(matrix, Value::from_json("[[1.0, 2, 3], [4, 5, 6]]")?);
/// assert_eq!(matrix.to_string(), "[[1.0, 2.0, 3.0], [4.0, 5.0, 6.0]]");
/// # Ok::<(), zipgrad::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Value<'a> {
    Real(f64),
    Int(i64),
    Bool(bool),
    Reals(Array<'a, f64>),
    Ints(Array<'a, i64>),
    Bools(Array<'a, bool>),
    Tuple(Vec<Value<'a>>),
}

/// A rectangular array in row-major order.
#[derive(Clone, Debug, PartialEq)]
pub struct Array<'a, T: Clone> {
    pub(crate) dims: Dims,
    pub(crate) elements: Cow<'a, [T]>,
}

impl<'a, T: Clone> Array<'a, T> {
    /// The length of each axis.
    pub fn shape(&self) -> &[usize] {
        &self.dims
    }

    pub fn elements(&self) -> &[T] {
        &self.elements
    }

    /// The elements, copied only if they were borrowed.
    pub fn into_vec(self) -> Vec<T> {
        self.elements.into_owned()
    }

    /// The caller has checked that `dims` multiply to the number of elements.
    pub(crate) fn shaped(dims: &[usize], elements: impl Into<Cow<'a, [T]>>) -> Self {
        Self { dims: Dims::from_slice(dims), elements: elements.into() }
    }

    fn view(&self) -> Array<'_, T> {
        Array::shaped(&self.dims, self.elements())
    }
}

impl Value<'_> {
    /// The number, if this is one real.
    pub fn as_real(&self) -> Option<f64> {
        if let Self::Real(x) = *self { Some(x) } else { None }
    }

    /// The numbers in row-major order, if this is a real or an array of reals.
    pub fn as_reals(&self) -> Option<&[f64]> {
        match self {
            Self::Real(x) => Some(std::slice::from_ref(x)),
            Self::Reals(array) => Some(array.elements()),
            _ => None,
        }
    }

    /// The length of each axis of an array. Anything else has no axes.
    pub fn shape(&self) -> &[usize] {
        match self {
            Self::Reals(array) => array.shape(),
            Self::Ints(array) => array.shape(),
            Self::Bools(array) => array.shape(),
            _ => &[],
        }
    }

    /// The same value, borrowing its elements from this one.
    pub fn view(&self) -> Value<'_> {
        match self {
            Self::Real(x) => Value::Real(*x),
            Self::Int(x) => Value::Int(*x),
            Self::Bool(x) => Value::Bool(*x),
            Self::Reals(array) => Value::Reals(array.view()),
            Self::Ints(array) => Value::Ints(array.view()),
            Self::Bools(array) => Value::Bools(array.view()),
            Self::Tuple(items) => Value::Tuple(items.iter().map(Self::view).collect()),
        }
    }

    /// The same value, owning its elements.
    pub fn into_owned(self) -> Value<'static> {
        match self {
            Self::Real(x) => Value::Real(x),
            Self::Int(x) => Value::Int(x),
            Self::Bool(x) => Value::Bool(x),
            Self::Reals(Array { dims, elements }) => Array::shaped(&dims, elements.into_owned()).into(),
            Self::Ints(Array { dims, elements }) => Array::shaped(&dims, elements.into_owned()).into(),
            Self::Bools(Array { dims, elements }) => Array::shaped(&dims, elements.into_owned()).into(),
            Self::Tuple(items) => Value::Tuple(items.into_iter().map(Self::into_owned).collect()),
        }
    }

    /// Writes a scalar or an array in NumPy's `.npy` format.
    pub fn write_npy(&self, mut out: impl std::io::Write) -> std::io::Result<()> {
        super::npy::write(self, &mut out)
    }

    /// The items of a tuple or the rows of an array, borrowed. A scalar has none.
    pub(crate) fn items(&self) -> Option<impl ExactSizeIterator<Item = Value<'_>>> {
        let len = if let Self::Tuple(items) = self { items.len() } else { *self.shape().first()? };
        Some((0..len).map(|index| self.item(index)))
    }

    /// One of the [`items`](Self::items).
    pub(crate) fn item(&self, index: usize) -> Value<'_> {
        fn row<'v, T: Clone>(array: &'v Array<T>, index: usize) -> Array<'v, T> {
            let len = array.elements.len() / array.dims[0];
            Array::shaped(&array.dims[1..], &array.elements[index * len..][..len])
        }
        match self {
            Self::Reals(array) => row(array, index).into(),
            Self::Ints(array) => row(array, index).into(),
            Self::Bools(array) => row(array, index).into(),
            Self::Tuple(items) => items[index].view(),
            _ => unreachable!("a scalar has no items"),
        }
    }

    /// Gives an array other axes, which must hold as many elements. With no axes it becomes a scalar.
    pub(crate) fn reshaped(self, dims: &[usize]) -> Self {
        match self {
            Self::Reals(array) => Array::shaped(dims, array.elements).into(),
            Self::Ints(array) => Array::shaped(dims, array.elements).into(),
            Self::Bools(array) => Array::shaped(dims, array.elements).into(),
            other => other,
        }
    }

    /// A matrix of one row or one column as a vector, and of one element as a scalar, if that `rank` is wanted.
    pub(crate) fn suited_to(self, rank: Option<usize>) -> Self {
        match (rank, self.shape()) {
            (Some(0), [1, 1]) => self.reshaped(&[]),
            (Some(1) | None, &([1, len] | [len, 1])) => self.reshaped(&[len]),
            _ => self,
        }
    }

    /// Its type as a program would write it, such as `real[3, 2]`.
    pub(crate) fn type_name(&self) -> String {
        let element = match self {
            Self::Real(_) | Self::Reals(_) => "real",
            Self::Int(_) | Self::Ints(_) => "int",
            Self::Bool(_) | Self::Bools(_) => "bool",
            Self::Tuple(items) if items.len() > 8 => return format!("an uneven list of {} items", items.len()),
            Self::Tuple(items) => {
                return format!("({})", items.iter().map(Self::type_name).collect::<Vec<_>>().join(", "));
            }
        };
        if self.shape().is_empty() { element.into() } else { format!("{element}{:?}", self.shape()) }
    }
}

macro_rules! conversions {
    ($element:ty, $scalar:ident, $array:ident) => {
        impl From<$element> for Value<'_> {
            fn from(x: $element) -> Self {
                Self::$scalar(x)
            }
        }

        /// An array with no axes becomes a scalar.
        impl<'a> From<Array<'a, $element>> for Value<'a> {
            fn from(array: Array<'a, $element>) -> Self {
                if array.dims.is_empty() { Self::$scalar(array.elements[0]) } else { Self::$array(array) }
            }
        }

        impl From<Vec<$element>> for Value<'_> {
            fn from(elements: Vec<$element>) -> Self {
                Self::$array(Array::shaped(&[elements.len()], elements))
            }
        }

        impl<'a> From<&'a [$element]> for Value<'a> {
            fn from(elements: &'a [$element]) -> Self {
                Self::$array(Array::shaped(&[elements.len()], elements))
            }
        }

        impl<'a> From<&'a Vec<$element>> for Value<'a> {
            fn from(elements: &'a Vec<$element>) -> Self {
                elements.as_slice().into()
            }
        }

        impl<'a, const N: usize> From<&'a [$element; N]> for Value<'a> {
            fn from(elements: &'a [$element; N]) -> Self {
                elements.as_slice().into()
            }
        }
    };
}

conversions!(f64, Real, Reals);
conversions!(i64, Int, Ints);
conversions!(bool, Bool, Bools);
