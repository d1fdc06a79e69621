//! A march through all of the time, stage by stage, each refined until it meets its allowance.

use super::adapt::Blame;
use super::aim::{Aim, FIRST_SHARE};
use super::array::{SPACE, TIME};
use super::attempt::{Attempt, Setting};
use super::bump::Bump;
use super::certify::{bound_before, first_error};
use super::corner::Corner;
use super::element::Degrees;
use super::equation::{Equation, Principle};

use super::mesh::{Mesh, Partition};
use super::nodes::breakpoints;
use super::operator::Operator;

use super::stage::Stage;
use super::transfer::Trace;
use super::weight::{Guide, Start, Survey};
use crate::cluster::Halt;

use crate::spacetime::Fault;

/// By the dimension: the degrees, and the most splines in space.
const DEGREES: [Degrees; 3] =
    [Degrees { space: 8, time: 8 }, Degrees { space: 6, time: 4 }, Degrees { space: 7, time: 4 }];
const MOST_SPLINES: [usize; 3] = [60_000, 100_000, 33_000];
/// Once a march holds so many coefficients, it refines no more.
const MOST_COEFFICIENTS: usize = 40_000_000;
/// A stage is given up after so many tries without a gain: most stages, and one with a rough start.
const PATIENCE: (usize, usize) = (7, 24);
/// A node that had to come back stays for so many stages.
const HOLD: usize = 5;
/// The nodes within so many widths of a lasting bump stay.
const BENEATH: f64 = 4.0;
/// The most by which the best length of a stage is expected to grow by itself.
const MOST_TREND: f64 = 1.6;
/// The share of the bumps' budget for a corner at which the walls' values differ.
const CORNER_SHARE: f64 = 0.7;
/// A stage is taken if it adds no more than so many allowances.
const TOLERATED: f64 = 2.0;
/// The shares of the target for the stages, and for the bumps.
const STAGES_SHARE: f64 = 0.6;
const BUMPS_SHARE: f64 = 0.3;
/// The stages to expect of a smooth problem, and for each rough start.
const STAGES: (f64, f64) = (6.0, 14.0);

/// What it has found.
pub struct Marched {
    pub stages: Vec<Stage>,
    /// The factor on the first weight, or the error of a density before the first stage.
    pub first_bound: f64,
    pub leak: f64,
    pub has_jumps: bool,
}

struct March<'a> {
    equation: &'a Equation,
    aim: &'a Aim,
    halt: &'a Halt,
    /// The times at which a stage must end, and those of them after which the walls' data may jump.
    stops: Vec<f64>,
    wall_stops: Vec<f64>,
    /// In the coordinates since the last date, with the nodes that its formulas call for.
    operator: Operator,
    fixed: Vec<Vec<f64>>,
    guide: Guide,
    /// The cells and the length to try next, and those that served the last event.
    axes: Vec<Partition>,
    step: f64,
    /// The cells of the first try, and by axis the nodes that came back, each with its stage.
    planned: Vec<Partition>,
    held: [Vec<(f64, usize)>; SPACE],
    /// The length that would have been best for the last stage.
    ideal: f64,
    after_event: Option<(Vec<Partition>, f64)>,
    coefficients: usize,
    done: Marched,
}

impl<'a> March<'a> {
    fn new(equation: &'a Equation, aim: &'a Aim, halt: &'a Halt) -> March<'a> {
        let (operator, block) = (&equation.operator, aim.extent.block);
        let span: [f64; 2] = [equation.dates[0].time, equation.final_time];
        let mut stops: Vec<f64> = breakpoints(operator.functions(), TIME, span);
        stops.extend(equation.dates[1..].iter().map(|date| date.time).chain([equation.final_time]));
        stops.sort_by(f64::total_cmp);
        let (first_bound, guide) = match equation.principle {
            Principle::Mass => (first_error(equation, &block), Guide::default()),
            Principle::Maximum => {
                let survey = Survey {
                    operator,
                    block,
                    clearances: &aim.extent.clearances,
                    cut_height: aim.barriers.is_empty().then_some(aim.cut_height),
                };
                let (factor, mut guide) = (FIRST_SHARE * aim.target, Guide::new(survey));
                guide.corners =
                    Corner::all(operator, &block, CORNER_SHARE * BUMPS_SHARE * aim.target);
                guide.extend(
                    guide.corners.iter().map(|corner| corner.bump(operator, factor)).collect(),
                    1.0,
                );
                (factor, guide)
            }
        };
        let partition = |axis: usize| {
            let [low, high] = block[axis];
            let is_whole: bool = equation.domain[axis] == block[axis];
            let cells: i32 = if is_whole || !aim.barriers.is_empty() { 2 } else { 6 };
            let inner =
                (1..cells).map(|node| low + (high - low) * f64::from(node) / f64::from(cells));
            let nodes: Vec<f64> = [low].into_iter().chain(inner).chain([high]).collect();
            let even = Partition {
                nodes,
                kinks: equation.kinks(axis),
                is_periodic: equation.is_periodic[axis],
            };
            even.through(&guide.nodes(axis, block[axis]))
        };
        let axes: Vec<Partition> = (0..equation.dimension()).map(partition).collect();
        March {
            equation,
            aim,
            halt,
            stops,
            wall_stops: breakpoints(operator.wall_data(), TIME, span),
            operator: operator.clone(),
            fixed: Vec::new(),
            guide,
            axes,
            step: if span[0] > 0.0 { span[0] } else { 0.125 * span[1] },
            ideal: f64::INFINITY,
            planned: Vec::new(),
            held: Default::default(),
            after_event: None,
            coefficients: 0,
            done: Marched { stages: Vec::new(), first_bound, leak: 0.0, has_jumps: false },
        }
    }

    /// Takes up a date's coordinates, and puts nodes where its data are rough. Returns those, by axis.
    fn open_date(&mut self, time: f64) -> Vec<Vec<f64>> {
        let date = self.equation.date_at(time);
        self.operator = self.equation.operator.shifted(&date.offset);
        if let Some((axes, step)) = self.after_event.clone() {
            (self.axes, self.step) = (axes, step);
        }
        let (mut singular, mut fixed) = (Vec::new(), Vec::new());
        for (axis, partition) in self.axes.iter_mut().enumerate() {
            let data = date.actions.iter().flat_map(|action| [&action.multiply, &action.add]);
            let mut rough: Vec<f64> =
                breakpoints(self.operator.functions().chain(data), axis, partition.ends());
            let points = self.equation.point_start.iter().filter(|start| start.time == time);
            rough.extend(points.flat_map(|start| start.reach[axis]));
            rough.sort_by(f64::total_cmp);
            let mut kept: Vec<f64> = partition.around_kinks();
            kept.extend(breakpoints(self.operator.functions(), axis, partition.ends()));
            let mut wanted: Vec<f64> = [&rough[..], &kept].concat();
            wanted.sort_by(f64::total_cmp);
            *partition = partition.through(&wanted);
            fixed.push(kept);
            singular.push([&rough[..], &partition.ends()].concat());
        }
        self.fixed = fixed;
        singular
    }

    /// The share of the target for a stage of this length. Half is dealt out by time, and half by count.
    fn share(&self, duration: f64) -> f64 {
        let rough: f64 = (self.equation.dates.len() + self.wall_stops.len()) as f64;
        let expected: f64 = STAGES.0 + STAGES.1 * rough + self.stops.len() as f64;
        let surplus: f64 = (self.done.stages.len() as f64 / (2.0 * expected)).max(1.0);
        let whole: f64 =
            if self.equation.principle == Principle::Mass { 1.0 } else { STAGES_SHARE };
        0.5 * whole * (duration / self.equation.final_time + 1.0 / (expected * surplus * surplus))
    }

    /// The end of a stage of about the present step. No much shorter one is left over before a stop.
    fn end_from(&self, start: f64) -> f64 {
        let stop: f64 =
            self.stops.get(self.stops.partition_point(|&it| it <= start)).copied().unwrap_or(start);
        match (stop - start) / self.step {
            ..=1.1 => stop,
            ..=2.0 => start.midpoint(stop),
            _ => start + self.step,
        }
    }

    fn may_hold(&self, axes: &[Partition], degrees: Degrees) -> bool {
        let splines: usize =
            axes.iter().map(|axis| axis.cells() * (degrees.space - 1) + 2).product();
        splines <= MOST_SPLINES[axes.len() - 1]
    }

    /// Tries meshes until one will do, or none can be finer.
    fn next_stage(
        &mut self,
        previous: Option<&Stage>,
        trace: Option<&Trace>,
    ) -> Result<Attempt, Fault> {
        let equation: &Equation = self.equation;
        let start: f64 = previous.map_or(equation.dates[0].time, |stage| stage.mesh.span[1]);
        let is_date: bool = !equation.actions_at(start).is_empty();
        let is_rough: bool = is_date || self.wall_stops.contains(&start);
        let singular: Vec<Vec<f64>> = match is_date {
            true => self.open_date(start),
            false => self
                .axes
                .iter()
                .map(|axis| if is_rough { axis.ends().into() } else { Vec::new() })
                .collect(),
        };
        self.guide.forget(start);
        self.planned = self.axes.clone();
        let before: f64 = bound_before(equation, previous, self.done.first_bound);
        // What is lost cannot be won back, so the later stages need be no better.
        let target: f64 = self.aim.target.max(0.5 * before);
        let is_wanted: bool =
            equation.questions.is_empty() || equation.questions.iter().any(|it| it.0 >= start);
        let target: f64 = if is_wanted { target } else { target.max(1e-3 * self.aim.size) };
        let (degrees, first_new) =
            (DEGREES[equation.dimension() - 1], previous.map_or(0, |_| self.guide.bumps.len()));
        let patience: usize = if is_rough { PATIENCE.1 } else { PATIENCE.0 };
        let (mut best, mut gained): (Option<(Attempt, usize)>, usize) = (None, 0);
        for attempts in 1.. {
            self.halt.requested().map_or(Ok(()), |reason| Err(Fault::Halted(reason)))?;
            let mesh =
                Mesh { axes: self.axes.clone(), span: [start, self.end_from(start)], degrees };
            let setting = Setting {
                equation,
                operator: &self.operator,
                barriers: &self.aim.barriers,
                opening: equation.opening(trace, start, FIRST_SHARE * self.aim.target),
                before,
                last: before.max((FIRST_SHARE + STAGES_SHARE) * self.aim.target),
                allowance: target * self.share(mesh.duration()),
                budget: target * BUMPS_SHARE
                    / (equation.dates.len() + self.wall_stops.len()) as f64,
                is_rough,
                size: self.aim.size,
                start: Start { is_first: previous.is_none(), first_new },
            };
            let mut attempt: Attempt = setting.attempt(mesh, &mut self.guide);
            if !attempt.stage.suits(previous, equation) {
                attempt.stage.bound = f64::INFINITY;
            }
            let (mesh, blame) = (&attempt.stage.mesh, &attempt.blame);
            let finer: Vec<Partition> =
                Some(blame.refined(mesh, previous.map(|it| &it.mesh), &singular))
                    .filter(|axes| self.may_hold(axes, degrees))
                    .unwrap_or_else(|| self.axes.clone());
            let shrinks: f64 = match blame.stretch(mesh) {
                stretch if stretch >= 0.95 || blame.time < 0.6 => 1.0,
                // Near a singular start the error hardly falls with the length.
                stretch if is_rough && attempts > 1 => (stretch * stretch).clamp(1.0 / 32.0, 0.3),
                stretch => stretch.max(1.0 / 16.0),
            };
            let step: f64 = (shrinks * mesh.duration()).max(self.shortest(start));
            let may_shrink: bool = step < 0.99 * mesh.duration();
            let is_done: bool = attempt.excess <= TOLERATED && attempt.stage.bound.is_finite();
            let least: f64 = best.as_ref().map_or(f64::INFINITY, |(best, _)| best.merit());
            gained = if attempt.merit() < 0.7 * least { attempts } else { gained };
            if is_done || attempt.merit() <= least {
                best = Some((attempt, self.guide.bumps.len()));
            }
            let is_spent: bool = attempts > gained + patience
                || self.coefficients > MOST_COEFFICIENTS
                || !before.is_finite();
            if is_done || is_spent || !(may_shrink || finer != self.axes) {
                break;
            }
            (self.axes, self.step) = (finer, if may_shrink { step } else { self.step });
        }
        let (attempt, bumps) = best.expect("the first try is kept");
        self.guide.bumps.truncate(bumps);
        if is_date && previous.is_some() {
            self.after_event = Some((attempt.stage.mesh.axes.clone(), self.step));
        }
        Ok(attempt)
    }

    /// The fixed nodes, and for a few stages those that were merged away and had to come back. What a
    /// lasting bump stands for does not smooth out, so with one they stay for good.
    fn nodes_to_keep(&mut self, mesh: &Mesh) -> Vec<Vec<f64>> {
        let (number, earlier) = (self.done.stages.len(), self.done.stages.last());
        let lasting: Vec<&Bump> = self.guide.bumps.iter().filter(|bump| bump.lasts).collect();
        let mut kept: Vec<Vec<f64>> = self.fixed.clone();
        for (axis, kept) in kept.iter_mut().enumerate() {
            let was_lost = |node: &&f64| {
                earlier.is_some_and(|it| it.mesh.axes[axis].has(**node))
                    && !self.planned[axis].has(**node)
            };
            self.held[axis].retain(|&(_, since)| number < since + HOLD || !lasting.is_empty());
            self.held[axis]
                .extend(mesh.axes[axis].nodes.iter().filter(was_lost).map(|&node| (node, number)));
            let is_beneath = |node: &&f64| {
                lasting.iter().any(|it| (*node - it.centre[axis]).abs() < BENEATH * it.widths[axis])
            };
            kept.extend(mesh.axes[axis].nodes.iter().filter(is_beneath));
            kept.extend(self.held[axis].iter().map(|held| held.0));
            kept.sort_by(f64::total_cmp);
        }
        kept
    }

    /// The least length of a stage that starts at this time.
    fn shortest(&self, start: f64) -> f64 {
        16.0 * f64::EPSILON * start.max(1e-12 * self.equation.final_time)
    }
}

pub fn march(equation: &Equation, aim: &Aim, halt: &Halt) -> Result<Marched, Fault> {
    let mut march = March::new(equation, aim, halt);
    let mut attempt: Attempt = march.next_stage(None, None)?;
    loop {
        let Attempt { stage, blame, leak, .. } = attempt;
        let (mesh, trace) = (&stage.mesh, Trace::new(&stage));
        march.done.leak += leak;
        march.coefficients += stage.coefficients.len() + stage.weight.len();
        if mesh.span[1] == equation.final_time
            && (mesh.duration() == 0.0 || equation.actions_at(mesh.span[1]).is_empty())
        {
            march.done.stages.push(stage);
            return Ok(Marched { has_jumps: march.guide.has_jumps, ..march.done });
        }
        let allowance: f64 = aim.target.max(0.5 * stage.bound) * march.share(mesh.duration());
        let tails = Blame::of_tails(&stage, &trace, &aim.barriers, equation.principle, allowance);
        let axes: Vec<Partition> = blame.adapted(&tails, mesh, &march.nodes_to_keep(mesh));
        march.axes = if march.may_hold(&axes, mesh.degrees) { axes } else { mesh.axes.clone() };
        // A stage that a stop has cut short says little about longer ones.
        if mesh.duration() >= 0.3 * march.step {
            let ideal: f64 = blame.stretch(mesh).max(0.5) * mesh.duration();
            // After a rough start that length goes on growing.
            let trend: f64 =
                (ideal / std::mem::replace(&mut march.ideal, ideal)).clamp(1.0, MOST_TREND);
            let step: f64 = if march.coefficients > MOST_COEFFICIENTS {
                4.0 * march.step
            } else {
                trend * ideal
            };
            march.step = step.max(march.shortest(mesh.span[1]));
        }
        attempt = march.next_stage(Some(&stage), Some(&trace))?;
        march.done.stages.push(stage);
    }
}
