//! Where a [`Builder`] becomes a [`Program`].

use super::{Error, ErrorKind, Program};
use crate::front::builder::{Builder, Expr, IntoExpr};

impl Builder {
    /// The program whose `main` gives `result`, a real.
    pub fn build<'b>(&'b self, result: Expr<'b>) -> Result<Program, Error> {
        self.build_array(result, [0; 0])
    }

    /// The program whose `main` gives `result`, an array of reals with these dimensions.
    pub fn build_array<'b>(
        &'b self,
        result: Expr<'b>,
        dims: impl IntoIterator<Item = impl IntoExpr<'b>>,
    ) -> Result<Program, Error> {
        let text = self.text(result, dims).map_err(|mistake| Error::plain(ErrorKind::Program, &mistake))?;
        Program::parse_named("<builder>", &text)
    }
}
