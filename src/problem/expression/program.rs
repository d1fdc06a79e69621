//! An expression as steps of a stack machine, and its evaluation.

use std::cell::RefCell;

use super::operations::{Binary, Operands, Unary};

/// Samples evaluated together: their rows stay in the first-level cache.
const CHUNK: usize = 512;
/// A stack up to this depth needs no allocation.
const SHALLOW: usize = 12;

/// One instruction, in postfix order.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Step {
    Constant(f64),
    X,
    T,
    I,
    Unary(Unary),
    Binary(Binary),
}

/// Steps that leave one value on the stack.
#[derive(Debug)]
pub struct Program {
    steps: Vec<Step>,
    depth: usize,
    pub uses_x: bool,
    pub uses_t: bool,
    pub uses_i: bool,
}

/// What a program can compute with.
pub trait Arithmetic: Copy {
    fn constant(value: f64) -> Self;
    fn unary(self, operation: Unary) -> Self;
    fn binary(self, operation: Binary, right: Self) -> Self;
}

impl Arithmetic for f64 {
    fn constant(value: f64) -> f64 {
        value
    }

    fn unary(self, operation: Unary) -> f64 {
        operation.apply(self)
    }

    fn binary(self, operation: Binary, right: f64) -> f64 {
        operation.apply(self, right)
    }
}

impl Program {
    pub fn new(steps: Vec<Step>) -> Program {
        let (mut height, mut depth) = (0, 0);
        for step in &steps {
            match step {
                Step::Unary(_) => {}
                Step::Binary(_) => height -= 1,
                _ => height += 1,
            }
            depth = usize::max(depth, height);
        }
        let [uses_x, uses_t, uses_i] = [Step::X, Step::T, Step::I].map(|s| steps.contains(&s));
        Program { steps, depth, uses_x, uses_t, uses_i }
    }

    pub fn step_count(&self) -> usize {
        self.steps.len()
    }

    /// The result for one set of arguments.
    pub fn run<V: Arithmetic>(&self, x: V, t: V, i: f64) -> V {
        if self.depth <= SHALLOW {
            self.run_on(&mut [x; SHALLOW], x, t, i)
        } else {
            self.run_on(&mut vec![x; self.depth], x, t, i)
        }
    }

    fn run_on<V: Arithmetic>(&self, stack: &mut [V], x: V, t: V, i: f64) -> V {
        let mut height: usize = 0;
        for step in &self.steps {
            let (taken, result) = match *step {
                Step::Constant(value) => (0, V::constant(value)),
                Step::X => (0, x),
                Step::T => (0, t),
                Step::I => (0, V::constant(i)),
                Step::Unary(operation) => (1, stack[height - 1].unary(operation)),
                Step::Binary(operation) => {
                    (2, stack[height - 2].binary(operation, stack[height - 1]))
                }
            };
            height = height + 1 - taken;
            stack[height - 1] = result;
        }
        stack[0]
    }

    /// The results for many `x`, bit for bit those of `run`.
    pub fn run_all(&self, xs: &[f64], t: f64, i: f64, out: &mut [f64]) {
        thread_local!(static WORKSPACE: RefCell<Workspace> = RefCell::default());
        if !self.uses_x {
            return out.fill(self.run(0.0, t, i));
        }
        WORKSPACE.with_borrow_mut(|workspace| {
            workspace.plan(self, t, i);
            for (xs, out) in xs.chunks(CHUNK).zip(out.chunks_mut(CHUNK)) {
                workspace.execute(xs, out);
            }
        });
    }
}

/// A step that depends on `x`, and so works on a stack of rows of samples.
#[derive(Clone, Copy)]
enum RowStep {
    Load,
    Unary(Unary),
    NumberLeft(Binary, f64),
    NumberRight(Binary, f64),
    Rows(Binary),
}

/// Buffers that a thread keeps between calls.
#[derive(Default)]
struct Workspace {
    /// The stack while planning: a number, or `None` for a row.
    numbers: Vec<Option<f64>>,
    steps: Vec<RowStep>,
    rows: Vec<f64>,
}

impl Workspace {
    /// Evaluates all that does not depend on `x`, and lists the steps that remain.
    fn plan(&mut self, program: &Program, t: f64, i: f64) {
        self.numbers.clear();
        self.steps.clear();
        for step in &program.steps {
            let result: Option<f64> = match *step {
                Step::Constant(value) => Some(value),
                Step::X => self.defer(RowStep::Load),
                Step::T => Some(t),
                Step::I => Some(i),
                Step::Unary(operation) => match self.numbers.pop().flatten() {
                    Some(a) => Some(operation.apply(a)),
                    None => self.defer(RowStep::Unary(operation)),
                },
                Step::Binary(operation) => self.plan_binary(operation),
            };
            self.numbers.push(result);
        }
        self.rows.resize(self.rows.len().max(program.depth * CHUNK), 0.0);
    }

    fn plan_binary(&mut self, operation: Binary) -> Option<f64> {
        let right: Option<f64> = self.numbers.pop().flatten();
        match (self.numbers.pop().flatten(), right) {
            (Some(a), Some(b)) => Some(operation.apply(a, b)),
            (Some(a), None) => self.defer(RowStep::NumberLeft(operation, a)),
            (None, Some(b)) => self.defer(RowStep::NumberRight(operation, b)),
            (None, None) => self.defer(RowStep::Rows(operation)),
        }
    }

    fn defer(&mut self, step: RowStep) -> Option<f64> {
        self.steps.push(step);
        None
    }

    fn execute(&mut self, xs: &[f64], out: &mut [f64]) {
        let width: usize = xs.len();
        let mut end: usize = 0;
        for step in &self.steps {
            match step {
                RowStep::Load => end += width,
                RowStep::Rows(_) => end -= width,
                _ => {}
            }
            let (top, above) = self.rows[end - width..].split_at_mut(width);
            match *step {
                RowStep::Load => top.copy_from_slice(xs),
                RowStep::Unary(operation) => operation.apply_all(top),
                RowStep::NumberLeft(operation, a) => operation.apply_all(top, Operands::Left(a)),
                RowStep::NumberRight(operation, b) => operation.apply_all(top, Operands::Right(b)),
                RowStep::Rows(operation) => operation.apply_all(top, Operands::Each(above)),
            }
        }
        out.copy_from_slice(&self.rows[..width]);
    }
}
