//! Where a [`Builder`] becomes a [`Program`].

use super::front_end::FrontEnd;
use super::{Error, Program};
use crate::data;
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
        let (source, module) = self.module(result, dims, &mut data::read_text);
        Program::new(source, module.map(Box::new).map(FrontEnd::Zg))
    }
}
