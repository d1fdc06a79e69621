//! A formula in many coordinates as a sum of products, each with at most one *coupling*:
//! a part in several dimensions that is no product.

use std::sync::Arc;

use super::build::Formula;
use super::coupling::{Coupling, Form};
use super::derivative::NoDerivative;
use super::operations::{Binary, Unary};
use super::program::{Program, Step};
use super::syntax_tree::{ByMode, FEW, SyntaxTree, include};
use super::table::Table;
use crate::number::Interval;

/// Up to this many products are preferred to a coupling, which must be approximated.
const SHORT: usize = 32;
/// The most terms of a sum whose sine or cosine is multiplied out.
const MAX_ANGLES: usize = 5;
/// The most steps that all products may take to form, so that a refusal comes quickly.
const MAX_WORK: usize = 1 << 24;
/// A constant factor of an exponential is spread over the coordinates from this power of ten on.
const EXTREME_DECADES: f64 = 30.0;

#[derive(Clone, Default)]
pub struct Monomial {
    pub factors: ByMode,
    pub coupling: Option<Arc<Coupling>>,
}

/// The node that has no structure, and why.
pub type Refusal = (usize, Obstacle);

#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
pub enum Obstacle {
    #[error(
        "this part has no structure that can be approximated with a proof. What works: a function of \
         one sum, as max(mean(exp(x)) - 1, 0), or of one maximum or minimum; a function of up to \
         three coordinates; and sums and products of factors in one coordinate. For a function of \
         a product, write exp(sum(ln(..))) for the product"
    )]
    Shapeless,
    #[error(
        "this product has too many parts that couple several coordinates. Beside factors in single \
         coordinates it may have one such part, or two functions of a sum, a maximum or a minimum, \
         or any number of functions of up to three coordinates"
    )]
    ManyCouplings,
    #[error(
        "this part couples several coordinates and depends on t; move t into a factor of its own, \
         as in sin(t)*max(sum(x), 0)"
    )]
    Moving,
    #[error(
        "a coefficient must be a sum of products of factors in one coordinate or in t, and this \
         part is none. What works: x1*sin(x2)/(1 + t), whole powers of sums, exp of a sum, and sin \
         or cos of a short sum"
    )]
    NoProduct,
    #[error("multiplied out, this part has more products than the limit of {0}, or too long ones")]
    TooLarge(usize),
}

struct Expander<'a> {
    tree: SyntaxTree<'a>,
    limit: usize,
    work: usize,
    allows_couplings: bool,
}

/// At most `limit` monomials whose sum is the formula.
pub fn expand(program: &Program, limit: usize) -> Result<Vec<Monomial>, Refusal> {
    Expander::new(program, limit, true).expand(program.steps().len() - 1)
}

/// The same without couplings.
pub fn expand_exactly(program: &Program, limit: usize) -> Result<Vec<Monomial>, Refusal> {
    let found = Expander::new(program, limit, false).expand(program.steps().len() - 1);
    found.map_err(|(node, why)| {
        (node, if why == Obstacle::Shapeless { Obstacle::NoProduct } else { why })
    })
}

impl Monomial {
    fn of(mode: Option<usize>, factor: Formula) -> Monomial {
        Monomial { factors: ByMode::from([(mode, factor)]), coupling: None }
    }

    /// The product of a function of each term.
    fn mapped(terms: ByMode, function: impl Fn(Formula) -> Formula) -> Monomial {
        let factors = terms.into_iter().map(|(mode, term)| (mode, function(term))).collect();
        Monomial { factors, coupling: None }
    }

    fn negated(mut self) -> Monomial {
        include(&mut self.factors, None, Binary::Multiply, (-1.0).into());
        self
    }

    fn size(&self) -> usize {
        1 + self.factors.values().map(Formula::size).sum::<usize>()
    }
}

impl<'a> Expander<'a> {
    fn new(program: &'a Program, limit: usize, allows_couplings: bool) -> Self {
        Self { tree: SyntaxTree::new(program.steps()), limit, work: 0, allows_couplings }
    }

    fn expand(&mut self, node: usize) -> Result<Vec<Monomial>, Refusal> {
        if self.tree.modes(node).len() <= 1 {
            let (mode, factor) = self.tree.single(node);
            return Ok(vec![Monomial::of(mode, factor)]);
        }
        let exact: Result<Vec<Monomial>, Refusal> = self.multiplied_out(node);
        let cost = |coupling: &Arc<Coupling>| {
            if matches!(coupling.form, Form::Product(_)) { 2 } else { 1 }
        };
        let coupled =
            |all: &[Monomial]| all.iter().flat_map(|term| &term.coupling).map(cost).sum::<usize>();
        if !self.allows_couplings
            || exact.as_ref().is_ok_and(|all| all.len() <= SHORT && coupled(all) <= 1)
        {
            return exact;
        }
        self.spend(node, self.tree.below(node).len())?;
        match self.coupling(node, exact.is_err()) {
            Some(coupling) if !coupling.whole.uses_t => {
                Ok(vec![Monomial { coupling: Some(coupling.into()), ..Monomial::default() }])
            }
            Some(_) => exact.map_err(|_| (node, Obstacle::Moving)),
            None => self.chain(node).map_or(exact, |chain| chain.map(|monomial| vec![monomial])),
        }
    }

    /// A product of at least two functions of two or three coordinates each, beside factors in one.
    fn chain(&self, node: usize) -> Option<Result<Monomial, Refusal>> {
        let (mut factors, mut links) = (ByMode::new(), Vec::new());
        for part in self.tree.local_parts(node, Binary::Multiply)? {
            let link = Coupling::of(part.program(), Form::Local);
            if link.modes.len() <= 1 {
                let mode: Option<usize> = link.modes.first().copied();
                let factor = Formula::from(link.whole)
                    .replacing(Step::Part(mode.unwrap_or(0)), &Step::X.into());
                include(&mut factors, mode, Binary::Multiply, factor);
            } else {
                links.push(link);
            }
        }
        let whole: Program = links
            .iter()
            .map(|link| Formula::from(&link.whole))
            .reduce(|all, link| all * link)?
            .program();
        let (moves, is_chain) = (whole.uses_t, links.len() > 1);
        let chain =
            Monomial { factors, coupling: Some(Coupling::of(whole, Form::Chain(links)).into()) };
        is_chain.then_some(if moves { Err((node, Obstacle::Moving)) } else { Ok(chain) })
    }

    fn spend(&mut self, node: usize, work: usize) -> Result<(), Refusal> {
        self.work += work;
        if self.work > MAX_WORK { Err((node, Obstacle::TooLarge(self.limit))) } else { Ok(()) }
    }

    fn coupling(&self, node: usize, may_be_local: bool) -> Option<Coupling> {
        let whole = self.tree.program(node);
        let Some((outer, join, mut terms)) = self.tree.as_composition(node) else {
            let is_local = may_be_local && self.tree.modes(node).len() <= FEW;
            return is_local.then(|| Coupling::of(whole, Form::Local));
        };
        if let Some(constant) = terms.remove(&None) {
            let first: Option<usize> = *terms.keys().next()?;
            include(&mut terms, first, join, constant);
        }
        // A minimum is the negative of the negatives' maximum.
        let flipped = |formula: Formula| if join == Binary::Min { -formula } else { formula };
        let outer: Program = outer.replacing(Step::X, &flipped(Step::X.into())).program();
        let modes: Vec<usize> = terms.keys().flatten().copied().collect();
        let inner: Vec<Program> = terms.into_values().map(|term| flipped(term).program()).collect();
        let form: Form = if join == Binary::Add {
            Form::OfSum { outer, inner }
        } else {
            Form::OfMaximum { outer, inner }
        };
        Some(Coupling { modes, whole, form })
    }

    fn multiplied_out(&mut self, node: usize) -> Result<Vec<Monomial>, Refusal> {
        let shapeless: Refusal = (node, Obstacle::Shapeless);
        match self.tree.steps[node] {
            Step::Binary(Binary::Add | Binary::Subtract) => {
                let mut all: Vec<Monomial> = Vec::new();
                for (operand, subtracts) in self.tree.chain(node, [Binary::Add, Binary::Subtract]) {
                    let terms = self.expand(operand)?.into_iter();
                    all.extend(terms.map(|term| if subtracts { term.negated() } else { term }));
                    self.require_few(node, all.len())?;
                }
                Ok(all)
            }
            Step::Binary(Binary::Multiply | Binary::Divide) => {
                let mut all: Vec<Monomial> = vec![Monomial::default()];
                for (operand, divides) in self.tree.chain(node, [Binary::Multiply, Binary::Divide])
                {
                    let factor: Vec<Monomial> = match divides {
                        true => {
                            self.factorwise(node, operand, |factor| Formula::from(1.0) / factor)?
                        }
                        false => self.expand(operand)?,
                    };
                    all = self.product(node, all, &factor)?;
                }
                Ok(all)
            }
            Step::Unary(Unary::Negate) => {
                Ok(self.expand(node - 1)?.into_iter().map(Monomial::negated).collect())
            }
            Step::Unary(Unary::Square) => self.power(node, node - 1, 2.0),
            Step::Binary(Binary::Power) => {
                match (self.tree.operands(node), self.tree.steps[node - 1]) {
                    ([base, _], Step::Constant(exponent)) => self.power(node, base, exponent),
                    ([base, exponent], _) if self.tree.modes(base).is_empty() => {
                        let base: Formula = self.tree.single(base).1;
                        self.exponential(node, exponent, |term| {
                            base.clone().with(Binary::Power, term)
                        })
                    }
                    _ => Err(shapeless),
                }
            }
            Step::Unary(Unary::Exp) => {
                self.exponential(node, node - 1, |term| term.apply(Unary::Exp))
            }
            Step::Unary(operation @ (Unary::Abs | Unary::Sqrt)) => {
                self.factorwise(node, node - 1, |factor| factor.apply(operation))
            }
            Step::Unary(operation @ (Unary::Sin | Unary::Cos)) => {
                let terms: Option<ByMode> = self.tree.terms(node - 1, Binary::Add);
                let angles = terms.filter(|all| all.len() <= MAX_ANGLES).ok_or(shapeless)?;
                self.angle_sum(node, angles, operation)
            }
            Step::Unary(Unary::Step) => self.step_of_extreme(node).ok_or(shapeless),
            Step::Binary(Binary::Table(table)) => self.table_products(node, table),
            _ => Err(shapeless),
        }
    }

    /// A table whose two arguments have one coordinate each.
    fn table_products(&self, node: usize, table: &Table) -> Result<Vec<Monomial>, Refusal> {
        let (operands, shapeless) = (self.tree.operands(node), (node, Obstacle::Shapeless));
        if operands.iter().any(|&operand| self.tree.modes(operand).len() > 1) {
            return Err(shapeless);
        }
        self.require_few(node, table.axes()[0].size().min(table.axes()[1].size()))?;
        let product = |pair: [&'static Table; 2]| {
            let factors = operands.into_iter().zip(pair).map(|(operand, line)| {
                let (mode, argument) = self.tree.single(operand);
                (mode, argument.with(Binary::Table(line), 0.0))
            });
            Monomial { factors: factors.collect(), coupling: None }
        };
        Ok(table.products().ok_or(shapeless)?.into_iter().map(product).collect())
    }

    /// A step of a monotone function of a maximum or minimum asks the same of all terms, or of any.
    fn step_of_extreme(&self, node: usize) -> Option<Vec<Monomial>> {
        let (outer, join, terms) = self.tree.as_composition(node)?;
        let step: Program = outer.clone().program();
        let argument = Program::new(step.steps()[..step.steps().len() - 1].to_vec());
        let slope =
            argument.derivative(|_| Interval::ENTIRE, || Err(NoDerivative::Unproved)).ok()??;
        let asks_all: bool = match slope.program().evaluate(|_| Interval::ENTIRE) {
            _ if join == Binary::Add || argument.uses_t => return None,
            Interval { low: 0.0.., .. } => join == Binary::Min,
            Interval { high: ..=0.0, .. } => join == Binary::Max,
            _ => return None,
        };
        let product = Monomial::mapped(terms, |term| {
            let holds: Formula = outer.replacing(Step::X, &term);
            if asks_all { holds } else { Formula::from(1.0) - holds }
        });
        Some(if asks_all { vec![product] } else { vec![Monomial::default(), product.negated()] })
    }

    fn require_few(&self, node: usize, count: usize) -> Result<(), Refusal> {
        if count > self.limit { Err((node, Obstacle::TooLarge(self.limit))) } else { Ok(()) }
    }

    fn product(
        &mut self,
        node: usize,
        left: Vec<Monomial>,
        right: &[Monomial],
    ) -> Result<Vec<Monomial>, Refusal> {
        self.require_few(node, left.len() * right.len())?;
        let mut all: Vec<Monomial> = Vec::new();
        for monomial in left {
            let copied: usize = if right.len() > 1 { monomial.size() } else { 0 };
            for (mut product, other) in std::iter::repeat_n(monomial, right.len()).zip(right) {
                self.spend(node, copied + other.size())?;
                product.coupling = match (product.coupling, other.coupling.clone()) {
                    (Some(first), Some(second)) => {
                        self.spend(node, first.whole.steps().len() + second.whole.steps().len())?;
                        let both = Coupling::product([first, second]);
                        Some(both.ok_or((node, Obstacle::ManyCouplings))?.into())
                    }
                    (first, second) => first.or(second),
                };
                for (&mode, factor) in &other.factors {
                    include(&mut product.factors, mode, Binary::Multiply, factor.clone());
                }
                all.push(product);
            }
        }
        Ok(all)
    }

    /// A multiplicative function of an operand that is one product.
    fn factorwise(
        &mut self,
        node: usize,
        operand: usize,
        function: impl Fn(Formula) -> Formula,
    ) -> Result<Vec<Monomial>, Refusal> {
        match <[Monomial; 1]>::try_from(self.expand(operand)?) {
            Ok([Monomial { factors, coupling: None }]) => {
                Ok(vec![Monomial::mapped(factors, function)])
            }
            _ => Err((node, Obstacle::Shapeless)),
        }
    }

    fn power(&mut self, node: usize, base: usize, exponent: f64) -> Result<Vec<Monomial>, Refusal> {
        if exponent.fract() != 0.0 || !(1.0..=SHORT as f64).contains(&exponent) {
            return self.factorwise(node, base, |factor| factor.with(Binary::Power, exponent));
        }
        let terms: Vec<Monomial> = self.expand(base)?;
        (1..exponent as usize).try_fold(terms.clone(), |all, _| self.product(node, all, &terms))
    }

    /// A function that turns a sum into a product.
    fn exponential(
        &mut self,
        node: usize,
        sum: usize,
        function: impl Fn(Formula) -> Formula,
    ) -> Result<Vec<Monomial>, Refusal> {
        let mut terms: ByMode =
            self.tree.terms(sum, Binary::Add).ok_or((node, Obstacle::Shapeless))?;
        // A constant that could leave the range of doubles is spread over the coordinates.
        let is_extreme = |constant: &&Formula| {
            let factor: Program = function((*constant).clone()).program();
            !factor.uses_t && factor.at(&[]).abs().log10().abs() > EXTREME_DECADES
        };
        if let Some(constant) = terms.get(&None).filter(is_extreme).cloned() {
            terms.remove(&None);
            let share: Formula = constant / terms.len() as f64;
            self.spend(node, share.size() * terms.len())?;
            terms.values_mut().for_each(|term| *term = term.clone() + share.clone());
        }
        Ok(vec![Monomial::mapped(terms, function)])
    }

    /// By the addition theorems.
    fn angle_sum(
        &mut self,
        node: usize,
        angles: ByMode,
        operation: Unary,
    ) -> Result<Vec<Monomial>, Refusal> {
        let (mut cosine, mut sine) = (vec![Monomial::default()], Vec::new());
        for (mode, angle) in angles {
            let [c, s] = [Unary::Cos, Unary::Sin]
                .map(|wave| [Monomial::of(mode, angle.clone().apply(wave))]);
            let negative: [Monomial; 1] = s.clone().map(Monomial::negated);
            let cosines = [
                self.product(node, cosine.clone(), &c)?,
                self.product(node, sine.clone(), &negative)?,
            ];
            sine = [self.product(node, sine, &c)?, self.product(node, cosine, &s)?].concat();
            cosine = cosines.concat();
        }
        Ok(if operation == Unary::Sin { sine } else { cosine })
    }
}
