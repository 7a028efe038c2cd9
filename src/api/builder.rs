//! Where a [`Builder`] becomes a [`Program`].

use super::front_end::FrontEnd;
use super::{Error, Program};
use crate::data;
use crate::front::builder::{Builder, Expr, IntoExpr, Type};

impl Builder {
    /// The program whose `main` gives `result`, a real.
    pub fn build<'b>(&'b self, result: Expr<'b>) -> Result<Program, Error> {
        self.build_as(result, Type::REAL)
    }

    /// The program whose `main` gives `result`, an array of reals with these dimensions.
    pub fn build_array<'b>(
        &'b self,
        result: Expr<'b>,
        dims: impl IntoIterator<Item = impl IntoExpr<'b>>,
    ) -> Result<Program, Error> {
        self.build_as(result, self.array_of(Type::REAL, dims))
    }

    /// The program whose `main` gives `result`, of any type.
    pub fn build_as<'b>(&'b self, result: Expr<'b>, ty: Type<'b>) -> Result<Program, Error> {
        let (source, module) = self.module(result, ty, &mut data::read_text);
        Program::new(source, module.map(Box::new).map(FrontEnd::Zg))
    }
}
