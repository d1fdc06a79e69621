//! The means of sums of terms at one lag. Each term is a product of independent blocks, and equal
//! blocks, or those that differ only in the outer function, are computed together.

use std::collections::HashMap;

use super::block::coordinate::{Join, Member};
use super::block::{BlockRecipe, DataNorm};
use super::motion::{Dimension, Generator, Law, PathEnd};
use super::obstacle::has_blocks;
use super::part::Part;
use super::start::{Start, StartKey};
use super::sum::parity;
use crate::cluster::Crew;
use crate::data::Monitor;
use crate::formula::{Form, Program};
use crate::number::{Ball, Upper};
use crate::problem::{Expression, Term};
use crate::spacetime::Fault;

/// A sum of terms, and the dimensions in which it is differentiated.
#[derive(Clone, Copy)]
pub struct TermSum<'a> {
    pub terms: &'a [Term],
    /// For an integral, each term's starts in all dimensions.
    pub starts: &'a [Vec<Start>],
    pub derivative: &'a [usize],
}

pub struct Means<'a> {
    law: Law<'a>,
    parts: Vec<Part>,
    /// For each term of each sum, the products that it adds up from.
    sums: Vec<Vec<Vec<BlockProduct>>>,
}

struct BlockProduct {
    weight: Ball,
    /// The position of a block and of its outer function, and the power of that mean.
    powers: Vec<([usize; 2], usize)>,
}

/// Equal for single coordinates with equal means.
pub type CoordinateKey = (Expression, [usize; 2], [PathEnd; 2], [u64; 5], [[u64; 3]; 2]);

pub fn key(
    operator: &Generator,
    mode: usize,
    factor: &Expression,
    orders: [usize; 2],
) -> CoordinateKey {
    let Dimension { side, ends, transfers, start, drift } = operator.dimensions[mode];
    let place: [u64; 5] = [side.0, side.1, transfers[0], transfers[1], start].map(f64::to_bits);
    (factor.clone(), orders, ends, place, [drift.bits(), (operator.diffusion)(mode, mode).bits()])
}

/// The product of a term's factors outside some rising dimensions. They must be constant.
pub fn constant_factors(term: &Term, modes: &[usize]) -> Ball {
    let others =
        term.factors.iter().enumerate().filter(|(mode, _)| modes.binary_search(mode).is_err());
    others.map(|(_, factor)| factor.program().constant()).product()
}

/// How often a derivative is taken in one dimension.
pub fn order_in(derivative: &[usize], mode: usize) -> usize {
    derivative.iter().filter(|&&along| along == mode).count()
}

/// The dimensions that a term depends on, or in which paths meet a wall.
pub fn active_modes(operator: &Generator, term: &Term) -> Vec<usize> {
    let is_active = |mode: &usize| {
        term.factors[*mode].uses_x() || !operator.dimensions[*mode].is_free() || term.couples(*mode)
    };
    (0..term.factors.len()).filter(is_active).collect()
}

/// The dimensions in which a derivative falls on the free kernel, and on the factors of single walls.
#[derive(Clone, Default)]
struct Orders {
    free: Vec<usize>,
    at_walls: Vec<usize>,
}

/// The ways to share a derivative between them.
fn by_product_rule(operator: &Generator, derivative: &[usize]) -> Vec<Orders> {
    derivative.iter().fold(vec![Orders::default()], |mut ways: Vec<Orders>, &mode| {
        let [lower, upper] = operator.dimensions[mode].ends.map(|end| end == PathEnd::Open);
        let mut walled: Vec<Orders> = if lower == upper { Vec::new() } else { ways.clone() };
        ways.iter_mut().for_each(|way| way.free.push(mode));
        walled.iter_mut().for_each(|way| way.at_walls.push(mode));
        [ways, walled].concat()
    })
}

/// A term's blocks. Its coupling must be a function of a sum or a maximum.
fn recipes(
    operator: &Generator,
    term: &Term,
    starts: &[Start],
    Orders { free, at_walls }: &Orders,
    active: &[usize],
) -> Vec<BlockRecipe> {
    let coupled: &[usize] = term.coupled.as_ref().map_or(&[], |it| &it.part.modes);
    let (join, outer, inner) = match term.coupled.as_ref().map(|it| &it.part.form) {
        Some(Form::OfSum { outer, inner }) => (Join::Sum, Some(outer), &inner[..]),
        Some(Form::OfMaximum { outer, inner }) => (Join::Maximum, Some(outer), &inner[..]),
        _ => (Join::None, None, &[][..]),
    };
    let mut is_open: Vec<bool> = vec![false; term.factors.len()];
    active.iter().for_each(|&mode| is_open[mode] = true);
    let mut all: Vec<BlockRecipe> = Vec::new();
    for seeds in std::iter::once(coupled).chain(active.chunks(1)) {
        let mut modes: Vec<usize> = seeds.to_vec();
        modes.retain(|&mode| std::mem::take(&mut is_open[mode]));
        let mut next: usize = 0;
        while let Some(&mode) = modes.get(next) {
            modes.extend(operator.partners(mode).filter(|&it| std::mem::take(&mut is_open[it])));
            next += 1;
        }
        modes.sort_unstable();
        let member = |&mode: &usize| Member {
            mode,
            factor: term.factors[mode].clone(),
            inner: coupled.binary_search(&mode).ok().map(|k| inner[k].clone()),
            order: order_in(free, mode),
            wall_order: order_in(at_walls, mode),
            start: starts.get(mode).cloned().unwrap_or(Start::POINT),
        };
        let members: Vec<Member> = modes.iter().map(member).collect();
        let source = term.coupled.as_ref().filter(|_| all.is_empty()).map(|it| &it.source);
        let Some(formula) = source.or(members.first().map(|it| &it.factor)).cloned() else {
            continue;
        };
        let outers: Vec<Program> =
            outer.filter(|_| source.is_some()).cloned().into_iter().collect();
        all.push(BlockRecipe {
            members,
            join: if outers.is_empty() { Join::None } else { join },
            outers,
            formula,
            norm: DataNorm::Estimated,
            stand_in: None,
        });
    }
    all
}

/// The distinct blocks of many terms.
#[derive(Default)]
struct Catalogue {
    recipes: Vec<BlockRecipe>,
    singles: HashMap<(CoordinateKey, StartKey), usize>,
    others: Vec<usize>,
}

impl Catalogue {
    /// The position of a block, and of its outer function there.
    fn insert(&mut self, operator: &Generator, recipe: BlockRecipe) -> [usize; 2] {
        let fresh: usize = self.recipes.len();
        let is_like = |position: &usize| {
            let other: &BlockRecipe = &self.recipes[*position];
            let is_same = |(a, b): (&Member, &Member)| {
                (a.mode, a.order, a.wall_order, &a.inner, &a.start)
                    == (b.mode, b.order, b.wall_order, &b.inner, &b.start)
                    && a.factor.program() == b.factor.program()
            };
            (other.join, other.members.len()) == (recipe.join, recipe.members.len())
                && other.members.iter().zip(&recipe.members).all(is_same)
        };
        let position: usize = match &recipe.members[..] {
            [Member { mode, factor, order, wall_order, start, .. }] => {
                let coordinate: CoordinateKey = key(operator, *mode, factor, [*order, *wall_order]);
                *self.singles.entry((coordinate, start.key())).or_insert(fresh)
            }
            _ => self.others.iter().copied().find(is_like).unwrap_or_else(|| {
                self.others.push(fresh);
                fresh
            }),
        };
        let Some(known) = self.recipes.get_mut(position) else {
            self.recipes.push(recipe);
            return [position, 0];
        };
        let Some(outer) = recipe.outers.into_iter().next() else { return [position, 0] };
        let place: usize =
            known.outers.iter().position(|it| *it == outer).unwrap_or(known.outers.len());
        known.outers.extend((place == known.outers.len()).then_some(outer));
        [position, place]
    }
}

impl<'a> Means<'a> {
    /// At first, each mean is known only by its size. Time factors are left out.
    pub fn new(law: Law<'a>, sums: &[TermSum], monitor: &Monitor) -> Result<Self, Fault> {
        let (operator, mut catalogue) = (law.motion.operator, Catalogue::default());
        let mut product = |term: &Term, starts: &[Start], orders: &Orders| {
            let active: Vec<usize> = active_modes(operator, term);
            if !has_blocks(term) {
                return BlockProduct { weight: Ball::UNKNOWN, powers: Vec::new() };
            } else if !orders.free.iter().all(|mode| active.contains(mode)) {
                return BlockProduct { weight: Ball::ZERO, powers: Vec::new() };
            }
            let weight: Ball = constant_factors(term, &active);
            let blocks = recipes(operator, term, starts, orders, &active).into_iter();
            let mut places: Vec<[usize; 2]> =
                blocks.map(|it| catalogue.insert(operator, it)).collect();
            places.sort_unstable();
            let powers = places.chunk_by(|a, b| a == b).map(|run| (run[0], run.len())).collect();
            BlockProduct { weight: weight * term.weight * law.discount(), powers }
        };
        let mut products = |sum: &TermSum, k: usize| {
            let (term, starts) = (&sum.terms[k], sum.starts.get(k).map_or(&[][..], Vec::as_slice));
            let split: Option<Vec<Term>> =
                starts.is_empty().then(|| parity::split(&law, term)).flatten();
            let ways: Vec<Orders> = by_product_rule(operator, sum.derivative);
            let terms: &[Term] = split.as_deref().unwrap_or(std::slice::from_ref(term));
            let pairs = terms.iter().flat_map(|term| ways.iter().map(move |way| (term, way)));
            pairs.map(|(term, way)| product(term, starts, way)).collect()
        };
        let sums: Vec<Vec<Vec<BlockProduct>>> = (sums.iter())
            .map(|sum| (0..sum.terms.len()).map(|k| products(sum, k)).collect())
            .collect();
        let part =
            |recipe: &BlockRecipe| monitor.proceed().and_then(|()| Part::new(&law, recipe.clone()));
        let parts: Vec<Part> = Crew::default().each(&catalogue.recipes, part)?;
        Ok(Means { law, parts, sums })
    }

    fn mean(&self, [part, outer]: [usize; 2]) -> Ball {
        self.parts[part].means[outer]
    }

    fn product(&self, product: &BlockProduct) -> Ball {
        let powers = product.powers.iter().map(|&(place, power)| self.mean(place).powi(power));
        powers.product::<Ball>() * product.weight
    }

    pub fn law(&self) -> &Law<'a> {
        &self.law
    }

    /// Holds the discounted mean of each term of one of the sums.
    pub fn terms(&self, sum: usize) -> impl Iterator<Item = Ball> {
        self.sums[sum].iter().map(|term| term.iter().map(|product| self.product(product)).sum())
    }

    /// At least the discounted norm of a sum under the law, if there are no walls.
    pub fn l2_norm(&self, sum: usize) -> Upper {
        let norm = |&([part, _], power): &([usize; 2], usize)| {
            self.parts[part].block.l2_norm().powi(power)
        };
        let of_product =
            |it: &BlockProduct| it.powers.iter().map(norm).product::<Upper>() * it.weight;
        self.sums[sum].iter().flatten().map(of_product).sum()
    }

    /// Collective: works towards a radius for each sum. Whether a block has gained.
    pub fn refine(
        &mut self,
        targets: &[Upper],
        crew: Crew,
        monitor: &Monitor,
    ) -> Result<bool, Fault> {
        let mut budgets: Vec<Upper> = vec![Upper::INFINITY; self.parts.len()];
        for (terms, &target) in self.sums.iter().zip(targets) {
            let is_large = |it: &&([usize; 2], usize)| !self.parts[it.0[0]].is_single();
            // Single coordinates take next to nothing.
            let shares: usize =
                terms.iter().flatten().flat_map(|it| &it.powers).filter(is_large).count().max(1);
            for product in terms.iter().flatten() {
                let share: Upper =
                    target.over((self.product(product).most() * shares as f64).magnitude());
                for &(place, power) in &product.powers {
                    let budget: Upper = (share * self.mean(place)).over(power as f64);
                    budgets[place[0]] = budgets[place[0]].min(budget);
                }
            }
        }
        let work: Vec<(&Part, Upper)> = self.parts.iter().zip(budgets).collect();
        let refined =
            crew.each(&work, |(part, budget)| part.refined(&self.law, *budget, crew, monitor))?;
        let mut has_gained: bool = false;
        for (part, refined) in self.parts.iter_mut().zip(refined) {
            if let Some(refined) = refined {
                has_gained |= refined.radius() < part.radius() * 0.8;
                *part = refined;
            }
        }
        Ok(has_gained)
    }
}
