//! What the statements of a scope do to the variables outside it.

use super::{Expr, Name, Nest, Part, ScopeId, Statement};
use crate::array::Pointwise;
use crate::array::graph::Function;

/// How the body of a `for` uses a variable that it assigns to.
#[derive(Clone, Copy)]
pub struct Effect {
    pub only_added_to: bool,
    /// A bit for each axis whose index is always the loop's variable.
    pub own_axes: u64,
}

impl Nest {
    /// The variables that a scope assigns to, each once. An expression assigns only to its own.
    pub(super) fn assigned(&self, scope: ScopeId) -> Vec<Name> {
        let of_statement = |(_, statement): (_, &Statement)| match *statement {
            Statement::Assign(target, ..) => vec![self[target].name],
            Statement::For(_, body) | Statement::While(_, body) | Statement::When(_, body) => self.assigned(body),
            Statement::Let(..) | Statement::Var(..) => Vec::new(),
        };
        let mut names: Vec<Name> = self.statements(scope).flat_map(of_statement).collect();
        names.sort_unstable();
        names.dedup();
        names
    }

    /// The effect on each of `names`, which are in order, of the body of a loop over `variable`.
    pub(super) fn effects(&self, body: ScopeId, variable: usize, names: &[Name]) -> Vec<Effect> {
        let mut effects = vec![Effect { only_added_to: true, own_axes: !0 }; names.len()];
        self.visit_scope(body, &mut |part, is_added_to| {
            if let Ok(at) = names.binary_search(&part.name) {
                let axes = part.position.iter().rev().map(|index| u64::from(index.is_variable(variable)));
                effects[at].own_axes &= axes.fold(0, |axes, is_own| axes << 1 | is_own);
                effects[at].only_added_to &= is_added_to;
            }
        });
        effects
    }

    /// Visits each part that a scope mentions, with whether it is only being added to.
    fn visit_scope(&self, scope: ScopeId, visit: &mut impl FnMut(&Part, bool)) {
        for (_, statement) in self.statements(scope) {
            match statement {
                Statement::Let(_, value) | Statement::Var(_, value) => self.visit(value, visit),
                Statement::Assign(target, operator, value) => {
                    let adds = matches!(operator, Some(Function::Pointwise(Pointwise::Add | Pointwise::Sub)));
                    self.visit_part(&self[*target], adds, visit);
                    self.visit(value, visit);
                }
                Statement::For(_, body) => self.visit_scope(*body, visit),
                Statement::While(test, body) => {
                    self.visit_part(&self[*test], false, visit);
                    self.visit_scope(*body, visit);
                }
                Statement::When(test, body) => {
                    self.visit(test, visit);
                    self.visit_scope(*body, visit);
                }
            }
        }
    }

    fn visit_part(&self, part: &Part, is_added_to: bool, visit: &mut impl FnMut(&Part, bool)) {
        visit(part, is_added_to);
        part.position
            .iter()
            .filter(|index| index.is_computed())
            .for_each(|index| self.visit(&self.spell(index), visit));
    }

    fn visit(&self, expr: &Expr, visit: &mut impl FnMut(&Part, bool)) {
        match expr {
            Expr::Literal(_) | Expr::Variable(_) => {}
            Expr::Index(index) => self.visit(&self.spell(index), visit),
            Expr::Part(part) => self.visit_part(&self[*part], false, visit),
            Expr::Apply(_, items) | Expr::Items(items) | Expr::Tuple(items) => {
                items.iter().for_each(|item| self.visit(item, visit));
            }
            Expr::If(parts) => parts.iter().for_each(|part| self.visit(part, visit)),
            Expr::Block(scope, value) => {
                self.visit_scope(*scope, visit);
                self.visit(value, visit);
            }
            Expr::Rows(_, row) | Expr::Reduce(_, _, row) => self.visit(row, visit),
        }
    }
}
