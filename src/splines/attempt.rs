//! One try at a stage: solve on a mesh, bound the error, and say what is to blame for it.

use std::array::from_fn;

use super::adapt::Blame;
use super::array::{AXES, Array, Index, position};
use super::barrier::{self, Barrier};
use super::bump::Bump;
use super::corner::Corner;
use super::equation::{Equation, Principle, Question};
use super::function::Function;
use super::mass::{self, Cost};
use super::maximum::{Demand, Demands, Margin, Margins, shortfall};
use super::mesh::{Block, Mesh, Point, Space, middle_and_half, volume};
use super::misfit::{Fitted, Misfit, Misfits};
use super::operator::{Condition, Operator};
use super::peaks::Peaks;
use super::stage::{Stage, vanishing};
use super::system::{Load, System};
use super::transfer::{Opening, Overlap, Trace};
use super::weight::{self, Guide, Start};

/// The linear solver leaves a residual of this share of the allowance. More would be blamed on the mesh.
const SOLVER_SHARE: f64 = 0.01;
/// The blame of a cell on which the weight is not proved positive.
const NOT_POSITIVE: f64 = 20.0;

/// All that a stage has before it has a mesh.
pub struct Setting<'a> {
    pub equation: &'a Equation,
    pub operator: &'a Operator,
    pub barriers: &'a [Barrier],
    pub opening: Opening<'a>,
    /// The bound just before the stage, with its events applied.
    pub before: f64,
    /// About the bound at the final time.
    pub last: f64,
    /// What the stage may add to that, and what a bump may.
    pub allowance: f64,
    pub budget: f64,
    /// Whether the data may jump at the start.
    pub is_rough: bool,
    /// About the size of the solution.
    pub size: f64,
    pub start: Start,
}

pub struct Attempt {
    pub stage: Stage,
    pub blame: Blame,
    /// What the stage adds that a finer one could avoid, in units of the allowance.
    pub excess: f64,
    /// The mass that leaves through the cuts.
    pub leak: f64,
}

/// Part of a surplus's lack may be the weight's own fault.
fn joint_shares(misfit: &Misfit, margin: &Margin, factor: f64) -> [f64; AXES] {
    let of_weight: f64 = factor * (-margin.surplus).max(0.0);
    let share: f64 =
        Some(of_weight / (of_weight + misfit.most)).filter(|it| !it.is_nan()).unwrap_or(0.0);
    from_fn(|axis| share * margin.shares[axis] + (1.0 - share) * misfit.shares[axis])
}

impl Attempt {
    /// Lower for a better one.
    pub fn merit(&self) -> f64 {
        if self.stage.bound.is_finite() {
            self.excess.min(1e20)
        } else {
            1e30 * (1.0 + self.excess.min(1e20))
        }
    }
}

impl Setting<'_> {
    fn approximate(
        &self,
        system: &System,
        overlaps: &[Overlap],
        corners: &[Corner],
        accuracy: &[f64],
    ) -> Vec<f64> {
        let (space, mut load) = (system.space, Load::new(system));
        let (mesh, element) = (space.mesh, space.element);
        let sample = |function: &Function, on: &Block| {
            function.sample(on, &element.rule.nodes, &element.time_rule.nodes)
        };
        for Overlap { cell, block, value, .. } in overlaps {
            let samples: Array = value.polynomial.sample(&element.rule.nodes, mesh.dimension());
            load.add_start(*cell, block, samples);
        }
        if !self.operator.source.is_zero() {
            mesh.cells().into_iter().for_each(|cell| {
                load.add_source(cell, sample(&self.operator.source, &mesh.block(cell)))
            });
        }
        for face in self.operator.all_faces(mesh) {
            if let Condition::Value(data) | Condition::Flux { flux: data, .. } =
                self.operator.condition(face)
            {
                load.add_wall(face, sample(data, &face.block(mesh)));
            }
            for corner in corners {
                load.add_wall(
                    face,
                    weight::sample(space, &face.block(mesh), |it| {
                        corner.blend(self.operator, face, it)
                    }),
                );
            }
        }
        let mut coefficients: Vec<f64> = load.solve(accuracy);
        vanishing(space, self.operator, self.equation.principle)
            .into_iter()
            .for_each(|place| coefficients[place] = 0.0);
        coefficients
    }

    /// Bumps that prove cheap stay in the `guide`, for later tries too.
    pub fn attempt(&self, mesh: Mesh, guide: &mut Guide) -> Attempt {
        let space = Space::new(&mesh);
        let overlaps: Vec<Overlap> = self.opening.overlaps(&mesh);
        let is_density: bool = self.equation.principle == Principle::Mass;
        let (system, fitted) = (
            System::new(&space, self.operator, self.barriers.is_empty()),
            Fitted::new(self.operator, &space),
        );
        let cells: Vec<Index> = mesh.cells();
        let mut weights: Vec<f64> = vec![1.0; cells.len()];
        for overlap in &overlaps {
            weights[position(mesh.shape(), overlap.cell)] = match is_density {
                true => (cells.len() as f64 * volume(&mesh.block(overlap.cell), None)).recip(),
                false => (0.03 * self.weight_before(overlap, guide)).max(1.0),
            };
        }
        let accuracy = |unit: f64| {
            Vec::from_iter(weights.iter().map(|it| SOLVER_SHARE * it * self.allowance / unit))
        };
        let coefficients: Vec<f64> =
            self.approximate(&system, &overlaps, &guide.corners, &accuracy(1.0));
        let misfits: Misfits = fitted.misfits(&coefficients, &overlaps, self.equation.principle);
        if is_density {
            let costs: Vec<Cost> = mass::costs(&fitted, &misfits, &overlaps);
            let bound: f64 = mass::error_after(self.before, &costs, self.equation.growth, &mesh);
            let (blame, excess) = self.blame_costs(&mesh, &costs);
            let leak: f64 = costs.iter().filter(|cost| cost.is_leak).map(|cost| cost.mass).sum();
            return Attempt {
                stage: Stage { mesh: mesh.clone(), coefficients, weight: Vec::new(), bound },
                blame,
                excess,
                leak,
            };
        }
        let later = self.equation.questions.iter().map(|(time, _)| time - mesh.span[0]);
        let asked: Option<Point> =
            self.equation.questions.iter().find_map(|(_, question)| match question {
                Question::Point(point) => {
                    Some(from_fn(|axis| point.get(axis).copied().unwrap_or(mesh.span[0])))
                }
                Question::Integral(_) => None,
            });
        let peaks = |guide: &Guide| Peaks {
            fitted: &fitted,
            misfits: &misfits,
            factor: self.before,
            last_factor: self.last,
            allowance: self.allowance,
            budget: self.budget,
            horizon: later
                .clone()
                .map(|time| if time < 0.0 { f64::MAX } else { time })
                .reduce(f64::min),
            asked,
            size: self.size,
            has_jumps: guide.has_jumps,
        };
        if self.is_rough {
            let known: &[Bump] = &guide.bumps[self.start.first_new..];
            let weight = |overlap: &Overlap| self.weight_before(overlap, guide);
            let new: Vec<Bump> = peaks(guide).at_start(&overlaps, known, weight);
            guide.extend(new, self.budget / self.before);
        }
        let weigh = |guide: &Guide| {
            let weight: Vec<f64> =
                match guide.is_empty() && !self.opening.trace.is_some_and(Trace::has_weight) {
                    true => Vec::new(),
                    false => guide.solve(
                        &system,
                        self.operator,
                        &overlaps,
                        self.start,
                        &accuracy(self.before),
                    ),
                };
            let is_first: bool = self.start.is_first;
            let margins = Margins::new(&fitted, &weight, &overlaps, is_first);
            (margins.with_barriers(self.barriers, &fitted, &overlaps, is_first), weight)
        };
        let (mut margins, mut weight) = weigh(guide);
        let new: Vec<Bump> = peaks(guide).lasting(
            &Demands::new(self.before, &mesh, &overlaps, &misfits, &margins),
            &guide.bumps,
        );
        if !new.is_empty() {
            guide.extend(new, self.budget / self.before);
            (margins, weight) = weigh(guide);
        }
        let demands = Demands::new(self.before, &mesh, &overlaps, &misfits, &margins);
        let (bound, blame) =
            (demands.factor_after(self.before, &mesh), self.blame_demands(&mesh, &demands));
        Attempt {
            stage: Stage { mesh: mesh.clone(), coefficients, weight, bound },
            excess: blame.worst(),
            blame,
            leak: 0.0,
        }
    }

    /// About the weight on an overlap, without the stage's own bumps.
    fn weight_before(&self, overlap: &Overlap, guide: &Guide) -> f64 {
        barrier::least(self.barriers, &overlap.block)
            + match &overlap.excess {
                Some(excess) => 1.0 + excess.terms.entries[0].max(0.0),
                None if self.start.is_first => {
                    guide.base(&overlap.block.map(|ends| middle_and_half(ends).0))
                }
                None => 1.0,
            }
    }

    fn blame_costs(&self, mesh: &Mesh, costs: &[Cost]) -> (Blame, f64) {
        let mut blame = Blame::none(mesh);
        for cost in costs.iter().filter(|cost| !cost.is_leak) {
            blame.add(cost.cell, cost.mass / self.allowance, cost.misfit.shares, |a, b| a + b);
        }
        let excess: f64 = blame.time + blame.space.iter().flatten().sum::<f64>();
        // The time and each axis have a like share, which an axis divides among its cells.
        let parts: f64 = 0.5 * (mesh.dimension() + 1) as f64;
        blame.time *= parts;
        for blames in &mut blame.space {
            let cells: f64 = 0.5 * blames.len() as f64;
            blames.iter_mut().for_each(|blame| *blame *= parts * cells);
        }
        (blame, excess)
    }

    fn blame_demands(&self, mesh: &Mesh, demands: &Demands) -> Blame {
        let mut blame = Blame::none(mesh);
        let mut add = |&Demand { cell, misfit, margin }: &Demand, factor: f64, unit: f64| {
            if margin.weight > 0.0 || !misfit.most.is_finite() {
                let excess: f64 = shortfall(misfit.most, factor, margin) / unit;
                blame.add(cell, excess, joint_shares(misfit, margin, factor), f64::max);
            } else {
                blame.add(cell, NOT_POSITIVE, margin.shares, f64::max);
            }
        };
        for (demand, [pulse, of_weight]) in &demands.cells {
            add(demand, self.before, self.allowance / mesh.duration());
            let of_weight = Misfit { most: self.before * of_weight.most, ..**of_weight };
            for misfit in [pulse, &of_weight].into_iter().filter(|_| demand.margin.weight > 0.0) {
                add(&Demand { misfit, ..*demand }, 0.0, self.allowance / mesh.duration());
            }
        }
        demands.starts.iter().for_each(|demand| add(demand, self.before, self.allowance));
        // The factor does not add these up, but rises to them at once.
        let on_walls = demands
            .faces
            .iter()
            .filter(|(face, _)| !matches!(self.operator.condition(*face), Condition::Cut));
        on_walls.for_each(|(_, demand)| {
            add(
                demand,
                0.0,
                if self.operator.walls.len() > 1 {
                    3.0 * self.allowance
                } else {
                    0.5 * self.before
                },
            )
        });
        blame
    }
}
