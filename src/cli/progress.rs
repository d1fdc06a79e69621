//! What a run says while it works: a bar on a terminal, and one line an iteration in a log.

use std::fmt::Display;
use std::sync::Arc;
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressStyle};

use super::output;
use super::quantity::counted;
use super::report::{Figures, Value, sizes};
use crate::cluster::World;
use crate::number::Magnitude;
use crate::run::PassObserver;
use crate::solution::{Iteration, QuantityValue, Solution, Stage};
use crate::spacetime::Partition;

const BAR_STEPS: u64 = 1000;
const BAR_TEMPLATE: &str = "{elapsed_precise} [{bar:12}] {wide_msg}";
const BAR_TICK: Duration = Duration::from_millis(250);
const QUICK_RUN: Duration = Duration::from_millis(300);
const LOG_INTERVAL: Duration = Duration::from_secs(2);

/// The progress display of one invocation.
pub struct Progress {
    bar: Option<ProgressBar>,
    quiet: bool,
    start: Instant,
    ranks: usize,
    advised: bool,
    logged_cases: usize,
    logged_at: Option<Instant>,
}

impl Progress {
    pub fn new(world: &World, quiet: bool, start: Instant) -> Self {
        let bar: Option<ProgressBar> = (world.is_root() && !quiet).then(terminal_bar).flatten();
        Self {
            bar,
            quiet,
            start,
            ranks: world.size(),
            advised: false,
            logged_cases: 0,
            logged_at: None,
        }
    }

    /// Shows the state after an iteration.
    pub fn show(&mut self, solution: &Solution) {
        let figures = Figures::from(solution.summary());
        let line: String = headline(solution);
        if let Some(bar) = &self.bar {
            bar.set_position((share_done(solution) * BAR_STEPS as f64) as u64);
            let rank = (figures.max_rank > 0).then(|| format!(", max rank {}", figures.max_rank));
            bar.set_message(line + &rank.unwrap_or_default());
        } else if !self.quiet && (!solution.has_solution() || solution.trains.is_some()) {
            output::note(format_args!("{line}, {:.2} s", self.start.elapsed().as_secs_f64()));
        } else if !self.quiet {
            let (bound, seconds) = (figures.error_bound, self.start.elapsed().as_secs_f64());
            output::note(format_args!(
                "{line}, error bound {bound}, {}, {seconds:.2} s",
                sizes(&figures)
            ));
        }
        let Some(stage) = solution.stage() else { return };
        let groups = |step: &Iteration| step.shapes.totals.groups;
        let steady: bool = matches!(&stage.history[..], [.., a, b] if groups(b) <= groups(a));
        if steady || stage.field.grouping.partition == Partition::Slab {
            self.advise_on_ranks(solution);
        }
    }

    /// What shows the passes of a run without a solution. A log gets none from a quick run.
    pub fn of_passes(&self) -> PassObserver {
        let (bar, quiet, start) = (self.bar.clone(), self.quiet, self.start);
        PassObserver(Arc::new(move |solution: &Solution| {
            if let Some(bar) = &bar {
                bar.set_position((share_done(solution) * BAR_STEPS as f64) as u64);
                bar.set_message(headline(solution));
            } else if !quiet && start.elapsed() >= QUICK_RUN {
                let seconds: f64 = start.elapsed().as_secs_f64();
                output::note(format_args!("{}, {seconds:.2} s", headline(solution)));
            }
        }))
    }

    /// Shows how far a scan has come. A log gets a line every few seconds.
    pub fn show_cases(&mut self, finished: usize, count: usize) {
        let line: String = cases_done(finished, count);
        if let Some(bar) = &self.bar {
            bar.set_position(finished as u64 * BAR_STEPS / count as u64);
            bar.set_message(line);
        } else if !self.quiet
            && finished > self.logged_cases
            && (finished == count || self.logged_at.is_none_or(|at| at.elapsed() >= LOG_INTERVAL))
        {
            (self.logged_cases, self.logged_at) = (finished, Some(Instant::now()));
            output::note(format_args!("{line}, {:.2} s", self.start.elapsed().as_secs_f64()));
        }
    }

    /// Says, once, if ranks have little to do.
    pub fn advise_on_ranks(&mut self, solution: &Solution) {
        let (ranks, groups) = (self.ranks, solution.summary().groups);
        if solution.splines.is_some() && ranks > 1 && !std::mem::replace(&mut self.advised, true) {
            self.advise(
                "note: the method `splines` works on one rank; use one with more --threads",
            );
        }
        let Some(stage) = solution.stage() else { return };
        let (grouping, tree) = (stage.field.grouping, &stage.model().tree);
        // Neighbouring groups take turns, so only every other one is at work.
        let at_once: usize = grouping.concurrency().min(groups / 2).max(1);
        let useful: usize = match grouping.partition {
            Partition::Slab | Partition::Band { .. } => at_once * tree.branches(tree.root()),
            Partition::Knot | Partition::Index => at_once,
        };
        // Up to one for each slab, further ranks at least share the memory.
        let slabs: usize =
            if grouping.concurrency() > groups { groups } else { 1 << grouping.level };
        if self.advised || groups == 0 || ranks <= useful.max(slabs) {
            return;
        }
        self.advised = true;
        let other_way: &str = if grouping.level == 0 { ", or try --groups slab" } else { "" };
        self.advise(format_args!(
            "note: {} of {ranks} ranks add little speed, because only {} of the solution can be \
             worked on at once; use {} with more --threads{other_way}",
            ranks - useful,
            counted(useful, "part", "parts"),
            counted(useful, "rank", "ranks"),
        ));
    }

    /// Prints a line that `--quiet` suppresses.
    pub fn advise(&self, text: impl Display) {
        if !self.quiet {
            self.warn(text);
        }
    }

    /// Prints a line above the bar.
    pub fn warn(&self, text: impl Display) {
        match &self.bar {
            Some(bar) => bar.suspend(|| output::note(text)),
            None => output::note(text),
        }
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        self.bar.iter().for_each(ProgressBar::finish_and_clear);
    }
}

fn terminal_bar() -> Option<ProgressBar> {
    let bar: ProgressBar = Some(ProgressBar::new(BAR_STEPS)).filter(|bar| !bar.is_hidden())?;
    bar.set_style(ProgressStyle::with_template(BAR_TEMPLATE).ok()?.progress_chars("=> "));
    bar.set_message("preparing the data");
    bar.enable_steady_tick(BAR_TICK);
    Some(bar)
}

/// The iterations done, and the bound that the tolerance applies to.
pub fn headline(solution: &Solution) -> String {
    let figures = Figures::from(solution.summary());
    if let Some(reach) = figures.reach_text() {
        return format!("iteration {}: reached {reach}", figures.iterations);
    }
    let quantities: Vec<QuantityValue> = solution.quantities();
    let shown = quantities.iter().find(|quantity| !quantity.met).or(quantities.first());
    let state: String = match (shown, quantities.len()) {
        (None, _) => format!("relative bound {}", figures.relative_text()),
        (Some(only), 1) => format!("value {}", Value::from(only)),
        (Some(shown), count) => format!(
            "{} {}, {} of {count} numbers done",
            shown.name,
            Value::from(shown),
            quantities.iter().filter(|quantity| quantity.met).count()
        ),
    };
    match solution.has_numbers_alone() && solution.stage().is_none() {
        true => state,
        false => format!("iteration {}: {state}", figures.iterations),
    }
}

/// The headline of a scan.
pub fn cases_done(finished: usize, count: usize) -> String {
    format!("{finished} of {} done", counted(count, "case", "cases"))
}

/// How far the bound has come from the zero function's to the tolerance, on a logarithmic scale.
pub fn share_done(solution: &Solution) -> f64 {
    // A march spends its error about as it spends its time.
    if let Some(march) = solution.trains.as_ref().map(|found| found.latest()) {
        let spent: f64 = march.error_after(march.stages.len()).to_f64() / march.target();
        return spent.max(march.reached() / march.horizon).min(1.0);
    }
    let share = |[start, now, target]: [f64; 3]| ((start - now) / (start - target)).clamp(0.0, 1.0);
    let of_values = solution.answers.iter().map(|answer| {
        let (most, radius) = (answer.value.most().magnitude(), answer.value.radius.magnitude());
        share(
            [most, radius, solution.problem().settings.tolerances().on_value(most)]
                .map(Magnitude::log10),
        )
    });
    let of_stage = |stage: &Stage| {
        share([stage.first_bound(), stage.bounds().upper, stage.target()].map(f64::log10))
    };
    // A value of which nothing is known has no share.
    let total: Option<f64> = of_values.map(|share| share.max(0.0)).reduce(|sum, share| sum + share);
    let mean: Option<f64> = total.map(|total| total / solution.answers.len() as f64);
    let of_splines = solution.splines.as_ref().map(|found| {
        let (last, tolerances) = (found.last(), solution.problem().settings.tolerances());
        share(
            [found.history[0].error_bound, last.error_bound, last.target(tolerances)]
                .map(f64::log10),
        )
        .max(0.0)
    });
    mean.or(of_splines).or(solution.stage().map(of_stage)).unwrap_or(0.0)
}
