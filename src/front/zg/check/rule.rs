//! Checks a `derivative` against its function, and calls of `linear` and `implicit`.

use super::types::{Callee, Ty};
use super::{Checker, Operand};
use crate::error::Diagnostic;
use crate::front::zg::ast::{Definition, Element, TypeExpr, TypeKind};
use crate::front::zg::{Declared, Result};

impl<'m> Checker<'m> {
    /// A rule takes the function's parameters and then their tangents, and gives the result's.
    pub(super) fn rule(&mut self, rule: &'m Definition, function: &'m Definition) -> Result<()> {
        let (tree, name) = (self.tree, self.tree.excerpt(function.name));
        if let Some(param) = function.params.iter().find(|param| matches!(param.ty.kind, TypeKind::Function(..))) {
            let error = Diagnostic::new(format!("`{name}` takes a function, so it cannot have a `derivative`"));
            let error = error.at(rule.name).note(param.name, "what this captures would have no tangent");
            return Err(error.help("pass the values themselves, or use `implicit`"));
        }
        let own = function.params.iter().map(|param| ("", param));
        let expected: Vec<_> = own.chain(function.differentiated().map(|at| ("d", &function.params[at]))).collect();
        let params =
            expected.iter().map(|(d, param)| format!("{d}{}: {}", tree.text(param.name), tree.excerpt(param.ty.span)));
        let params = params.collect::<Vec<_>>().join(", ");
        let help = format!("write `derivative {name}({params}) -> {}`", tree.excerpt(function.result.span));
        if rule.params.len() != expected.len() {
            let message = format!(
                "the `derivative` of `{name}` takes its parameters, then a tangent for each that is real and not `data`"
            );
            return Err(Diagnostic::new(message).at(rule.name).help(help));
        }
        let found = rule.params.iter().map(|param| &param.ty).chain([&rule.result]);
        let mut pairs = found.zip(expected.iter().map(|(_, param)| &param.ty).chain([&function.result]));
        let differ = |(a, b): &(&TypeExpr, &TypeExpr)| Declared::written(a) != Declared::written(b);
        if let Some((found, expected)) = pairs.find(differ) {
            let message = format!("this is {}, but must be {}", tree.excerpt(found.span), tree.excerpt(expected.span));
            return Err(Diagnostic::new(message).at(found.span).note(expected.span, "as it is here").help(help));
        }
        self.function(rule)
    }

    /// `linear(map, transposed, tangent)`
    pub(super) fn linear(&mut self, args: &[Operand<'m>]) -> Result<Ty<'m>> {
        let domain = real(&args[2])?;
        let range = self.real_result(&args[0], &domain)?;
        let back = self.real_result(&args[1], &range.0)?;
        self.expect(&back, &domain).map(|()| range.0)
    }

    /// `implicit(f, x)`
    pub(super) fn implicit(&mut self, args: &[Operand<'m>]) -> Result<Ty<'m>> {
        let root = real(&args[1])?;
        if root.element() != Some(Element::Real) {
            return Err(
                Diagnostic::new(format!("`implicit` takes a real or an array, but this is {root}")).at(args[1].1)
            );
        }
        let residual = self.real_result(&args[0], &root)?;
        let help = "`implicit` needs one equation for each unknown";
        self.expect(&residual, &root).map(|()| root).map_err(|error| error.help(help))
    }

    fn real_result(&mut self, (function, at): &Operand<'m>, argument: &Ty<'m>) -> Result<Operand<'m>> {
        let callee: Callee = match function {
            &Ty::Function(callee) => callee,
            other => {
                let error = Diagnostic::new(format!("expected a function, but this is {other}")).at(*at);
                return Err(error.help("write a closure: `|x| …`"));
            }
        };
        let result = self.apply(callee, &[(argument.clone(), *at)], *at)?;
        Ok((real(&(result, *at))?, *at))
    }
}

fn real<'m>((ty, at): &Operand<'m>) -> Result<Ty<'m>> {
    ty.as_real().ok_or_else(|| Diagnostic::new(format!("a derivative needs reals, but found {ty}")).at(*at))
}
