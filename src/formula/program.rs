//! An expression as steps of a stack machine, and its evaluation.

use std::array::from_fn;

use super::operations::{Binary, Unary};

/// A stack up to this depth needs no allocation.
const SHALLOW: usize = 3;

/// One instruction, in postfix order.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Step {
    Constant(f64),
    /// A function of which only this bound of its size is known. It is computed as zero.
    Unknown(f64),
    X,
    T,
    I,
    /// One of many variables: a coordinate, or a part that [`Program::split`] has taken out.
    Part(usize),
    Unary(Unary),
    Binary(Binary),
}

/// Steps that leave one value on the stack.
#[derive(Clone, Debug, PartialEq)]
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
    fn unknown(size: f64) -> Self;
    fn unary(self, operation: Unary) -> Self;
    fn binary(self, operation: Binary, right: Self) -> Self;
}

impl Arithmetic for f64 {
    fn constant(value: f64) -> f64 {
        value
    }

    fn unknown(_: f64) -> f64 {
        0.0
    }

    fn unary(self, operation: Unary) -> f64 {
        operation.apply(self)
    }

    fn binary(self, operation: Binary, right: f64) -> f64 {
        operation.apply(self, right)
    }
}

/// Many arguments at once.
impl<const N: usize> Arithmetic for [f64; N] {
    fn constant(value: f64) -> Self {
        [value; N]
    }

    fn unknown(_: f64) -> Self {
        [0.0; N]
    }

    fn unary(self, operation: Unary) -> Self {
        match operation {
            Unary::Negate => self.map(|a| -a),
            Unary::Square => self.map(|a| a * a),
            _ => self.map(|a| operation.apply(a)),
        }
    }

    fn binary(self, operation: Binary, right: Self) -> Self {
        match operation {
            Binary::Add => from_fn(|k| self[k] + right[k]),
            Binary::Subtract => from_fn(|k| self[k] - right[k]),
            Binary::Multiply => from_fn(|k| self[k] * right[k]),
            Binary::Divide => from_fn(|k| Binary::Divide.apply(self[k], right[k])),
            _ => from_fn(|k| operation.apply(self[k], right[k])),
        }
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

    pub fn steps(&self) -> &[Step] {
        &self.steps
    }

    /// The rising numbers of its `Step::Part`s.
    pub fn parts(&self) -> Vec<usize> {
        let part = |step: &Step| if let Step::Part(k) = *step { Some(k) } else { None };
        let mut parts: Vec<usize> = self.steps().iter().filter_map(part).collect();
        parts.sort_unstable();
        parts.dedup();
        parts
    }

    /// The steps that depend on `x`, and the largest parts that do not, to be computed just once.
    pub fn split(&self) -> (Program, Vec<Program>) {
        let (mut steps, mut parts): (Vec<Step>, Vec<Vec<Step>>) = (Vec::new(), Vec::new());
        for &step in &self.steps {
            match (step, &steps[..]) {
                (Step::Unary(_), &[.., Step::Part(last)]) => parts[last].push(step),
                (Step::Binary(_), &[.., Step::Part(left), Step::Part(_)]) => {
                    let right: Vec<Step> = parts.pop().unwrap_or_default();
                    parts[left].extend(right.into_iter().chain([step]));
                    steps.pop();
                }
                (Step::X | Step::Unary(_) | Step::Binary(_), _) => steps.push(step),
                _ => {
                    steps.push(Step::Part(parts.len()));
                    parts.push(vec![step]);
                }
            }
        }
        (Program::new(steps), parts.into_iter().map(Program::new).collect())
    }

    /// The result for one set of arguments.
    pub fn run<V: Arithmetic>(&self, x: V, t: V, i: f64) -> V {
        self.evaluate(|variable| match variable {
            Step::X => x,
            Step::T => t,
            _ => V::constant(i),
        })
    }

    /// The value where each `Step::Part(k)` is `point[k]`.
    pub fn at(&self, point: &[f64]) -> f64 {
        self.evaluate(|step| if let Step::Part(k) = step { point[k] } else { f64::NAN })
    }

    /// The result for the values that `variable` gives.
    pub fn evaluate<V: Arithmetic>(&self, variable: impl Fn(Step) -> V) -> V {
        if self.depth <= SHALLOW {
            self.run_on(&mut [V::constant(0.0); SHALLOW], variable)
        } else {
            self.run_on(&mut vec![V::constant(0.0); self.depth], variable)
        }
    }

    fn run_on<V: Arithmetic>(&self, stack: &mut [V], variable: impl Fn(Step) -> V) -> V {
        let mut height: usize = 0;
        for &step in &self.steps {
            let (taken, result) = match step {
                Step::Constant(value) => (0, V::constant(value)),
                Step::Unknown(size) => (0, V::unknown(size)),
                Step::Unary(operation) => (1, stack[height - 1].unary(operation)),
                Step::Binary(operation) => {
                    (2, stack[height - 2].binary(operation, stack[height - 1]))
                }
                _ => (0, variable(step)),
            };
            height = height + 1 - taken;
            stack[height - 1] = result;
        }
        stack[0]
    }
}
