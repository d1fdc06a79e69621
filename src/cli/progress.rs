//! What a run says while it works: a bar on a terminal, and one line an iteration in a log.

use std::fmt::Display;
use std::sync::Arc;
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressStyle};

use super::output;
use super::report::{Figures, Value, sizes};
use super::units::counted;
use crate::cluster::World;
use crate::number::Magnitude;
use crate::run::PassObserver;
use crate::solution::{Answer, Approximation, Iteration, QuantityValue, Solution};
use crate::spacetime::Partition;
use crate::wording::printable;

const BAR_STEPS: u64 = 1000;
const BAR_TEMPLATE: &str = "{elapsed_precise} [{bar:12}] {wide_msg}";
const WAITING_TEMPLATE: &str = "{elapsed_precise} {spinner} {wide_msg}";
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
        let bar: Option<ProgressBar> = (world.is_root() && !quiet)
            .then(|| terminal_bar(BAR_TEMPLATE, "preparing the data"))
            .flatten();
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
        } else if !self.quiet && (!solution.has_solution() || solution.trains().is_some()) {
            log(&line, self.start);
        } else if !self.quiet {
            log(
                &format!("{line}, error bound {}, {}", figures.error_bound, sizes(&figures)),
                self.start,
            );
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
                log(&headline(solution), start);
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
            log(&line, self.start);
        }
    }

    /// Says, once, if ranks have little to do.
    pub fn advise_on_ranks(&mut self, solution: &Solution) {
        let (ranks, groups) = (self.ranks, solution.summary().groups);
        if solution.splines().is_some() && ranks > 1 && !std::mem::replace(&mut self.advised, true)
        {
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

/// Prints a line with the time since `start`.
fn log(line: &str, start: Instant) {
    output::note(format_args!("{line}, {:.2} s", start.elapsed().as_secs_f64()));
}

/// Shows on a terminal how long a command without iterations has worked, until it prints.
pub fn show_waiting(world: &World) {
    let bar = world.is_root().then(|| terminal_bar(WAITING_TEMPLATE, "working; Ctrl-C stops"));
    bar.flatten().into_iter().for_each(output::show_until_output);
}

fn terminal_bar(template: &str, message: &'static str) -> Option<ProgressBar> {
    let bar: ProgressBar = Some(ProgressBar::new(BAR_STEPS)).filter(|bar| !bar.is_hidden())?;
    bar.set_style(ProgressStyle::with_template(template).ok()?.progress_chars("=> "));
    bar.set_message(message);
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
            printable(&shown.name),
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
    let tolerances = solution.problem().settings.tolerances();
    // A bound of which nothing is known gives NaN, which `max` turns into no share.
    let share = |[start, now, target]: [f64; 3]| {
        ((start - now) / (start - target)).clamp(0.0, 1.0).max(0.0)
    };
    let of_value = |Answer { value, .. }: &Answer| {
        let (most, radius) = (value.most().magnitude(), value.radius.magnitude());
        share([most, radius, tolerances.on_value(most)].map(Magnitude::log10))
    };
    match (&solution.approximation, &solution.answers[..]) {
        // A march spends its error about as it spends its time.
        (Approximation::Trains(found), _) => {
            let march = found.latest();
            let spent: f64 = march.error().to_f64() / march.target();
            spent.max(march.reached() / march.horizon).min(1.0)
        }
        (_, answers @ [_, ..]) => answers.iter().map(of_value).sum::<f64>() / answers.len() as f64,
        (Approximation::Splines(found), []) => {
            let (first, last) = (&found.history[0], found.last());
            share([first.error_bound, last.error_bound, last.target(tolerances)].map(f64::log10))
        }
        (Approximation::Tensors(stage), []) => {
            share([stage.first_bound(), stage.bounds().upper, stage.target()].map(f64::log10))
        }
        (Approximation::None, []) => 0.0,
    }
}
