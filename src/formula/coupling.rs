//! The parts of a formula that are no products.

use std::sync::Arc;

use super::build::Formula;
use super::program::{Program, Step};
use super::syntax_tree::FEW;

/// A function of several coordinates that is no product.
#[derive(Debug)]
pub struct Coupling {
    pub modes: Vec<usize>,
    /// With `Step::Part` for the dimensions.
    pub whole: Program,
    pub form: Form,
}

#[derive(Debug)]
pub enum Form {
    /// `outer(Σ inner_i(x_i))`.
    OfSum { outer: Program, inner: Vec<Program> },
    /// `outer(max inner_i(x_i))`.
    OfMaximum { outer: Program, inner: Vec<Program> },
    /// Any function of two or three coordinates.
    Local,
    /// A product of any number of local ones.
    Chain(Vec<Coupling>),
    /// Of two functions of a sum or a maximum.
    Product([Arc<Coupling>; 2]),
}

impl Coupling {
    /// Any function, with its dimensions found from its steps.
    pub(super) fn of(whole: Program, form: Form) -> Coupling {
        Coupling { modes: whole.parts(), whole, form }
    }

    /// The function with its first coordinate as `Step::Part` 0, the next as 1, and so on.
    pub fn renumbered(&self) -> Program {
        let step = |&step: &Step| match step {
            Step::Part(mode) => Step::Part(self.modes.partition_point(|&other| other < mode)),
            step => step,
        };
        Program::new(self.whole.steps().iter().map(step).collect())
    }

    /// A function of one sum or maximum, with `change(mode, x)` in place of each coordinate `x`.
    /// `None` for the other forms.
    pub fn substituted(&self, change: impl Fn(usize, Formula) -> Formula) -> Option<Coupling> {
        let term = |(&mode, inner): (&usize, &Program)| {
            Formula::from(inner).replacing(Step::X, &change(mode, Step::X.into())).program()
        };
        let terms = |inner: &[Program]| self.modes.iter().zip(inner).map(term).collect();
        let form: Form = match &self.form {
            Form::OfSum { outer, inner } => {
                Form::OfSum { outer: outer.clone(), inner: terms(inner) }
            }
            Form::OfMaximum { outer, inner } => {
                Form::OfMaximum { outer: outer.clone(), inner: terms(inner) }
            }
            _ => return None,
        };
        let whole: Formula = Formula::from(&self.whole)
            .with_coordinates(|mode| change(mode, Step::Part(mode).into()));
        Some(Coupling { modes: self.modes.clone(), whole: whole.program(), form })
    }

    pub(super) fn product(both: [Arc<Coupling>; 2]) -> Option<Coupling> {
        let whole: Program = (Formula::from(&both[0].whole) * &both[1].whole).program();
        let is_composition = |coupling: &Arc<Coupling>| {
            matches!(coupling.form, Form::OfSum { .. } | Form::OfMaximum { .. })
        };
        if both.iter().all(is_composition) {
            return Some(Coupling::of(whole, Form::Product(both)));
        }
        Some(Coupling::of(whole, Form::Local)).filter(|coupling| coupling.modes.len() <= FEW)
    }
}
