//! Compiles the text of an expression, folding constants on the way.

use std::f64::consts::{E, PI};

use super::Scope;
use super::operations::{Binary, Unary};
use super::program::{Program, Step};
use crate::problem::error::Cause;
use crate::problem::limits::{MAX_EXPRESSION_BYTES, MAX_NESTING};
use crate::problem::wording::{Suggestion, excerpt};

const NAMES: &[&str] = &["x", "t", "i", "d", "pi", "e"];
const FUNCTIONS: &[&str] = &[
    "sin", "cos", "tan", "sinh", "cosh", "tanh", "exp", "ln", "log", "sqrt", "abs", "min", "max",
    "erf", "step",
];
const SYNONYMS: &[(&str, &str)] = &[
    ("heaviside", "step"),
    ("fabs", "abs"),
    ("maximum", "max"),
    ("minimum", "min"),
    ("x_i", "x"),
    ("xi", "x"),
    ("time", "t"),
];

/// A cause, and the byte of the text at which it lies.
pub type Fault = (usize, Box<Cause>);

/// Compiles `text` for a problem with `dimension` dimensions.
pub fn compile(text: &str, scope: Scope, dimension: usize) -> Result<Program, Fault> {
    if text.len() > MAX_EXPRESSION_BYTES {
        let (found, limit) = (text.len(), MAX_EXPRESSION_BYTES);
        return fault(0, Cause::TooMany { what: "bytes in an expression", found, limit });
    }
    let mut parser = Parser { text, at: 0, nesting: 0, scope, dimension, steps: Vec::new() };
    parser.sum()?;
    match parser.peek() {
        None => Ok(Program::new(parser.steps)),
        Some(_) => parser.no_operator(),
    }
}

fn fault<T>(at: usize, cause: Cause) -> Result<T, Fault> {
    Err((at, Box::new(cause)))
}

/// Recursive descent; only nesting recurses, and sums and products are loops.
struct Parser<'a> {
    text: &'a str,
    at: usize,
    nesting: usize,
    scope: Scope,
    dimension: usize,
    steps: Vec<Step>,
}

impl<'a> Parser<'a> {
    fn rest(&self) -> &'a str {
        &self.text[self.at..]
    }

    /// Skips blanks and gives the next character.
    fn peek(&mut self) -> Option<char> {
        self.at = self.text.len() - self.rest().trim_start().len();
        self.rest().chars().next()
    }

    fn accept(&mut self, symbol: &str) -> bool {
        let found: bool = self.peek().is_some() && self.rest().starts_with(symbol);
        self.at += if found { symbol.len() } else { 0 };
        found
    }

    fn take_while(&mut self, wanted: impl Fn(char) -> bool) -> &'a str {
        let rest: &str = self.rest();
        let length: usize = rest.find(|character| !wanted(character)).unwrap_or(rest.len());
        self.at += length;
        &rest[..length]
    }

    fn sum(&mut self) -> Result<(), Fault> {
        self.chain([("+", Binary::Add), ("-", Binary::Subtract)], Parser::product)
    }

    fn product(&mut self) -> Result<(), Fault> {
        self.chain([("*", Binary::Multiply), ("/", Binary::Divide)], Parser::signed_power)
    }

    /// Operands joined by left-associative operators.
    fn chain(
        &mut self,
        operators: [(&str, Binary); 2],
        operand: fn(&mut Self) -> Result<(), Fault>,
    ) -> Result<(), Fault> {
        self.peek();
        let start: usize = self.at;
        operand(self)?;
        while let Some((_, operation)) = operators.iter().find(|(symbol, _)| self.accept(symbol)) {
            operand(self)?;
            self.emit_binary(*operation, start)?;
        }
        Ok(())
    }

    fn signed_power(&mut self) -> Result<(), Fault> {
        if self.nesting > MAX_NESTING {
            return fault(self.at, Cause::TooDeep { limit: MAX_NESTING });
        }
        self.nesting += 1;
        let signs: &str = self.take_while(|next| matches!(next, '+' | '-') || next.is_whitespace());
        let start: usize = self.at;
        self.atom()?;
        if self.accept("^") || self.accept("**") {
            self.signed_power()?;
            self.emit_binary(Binary::Power, start)?;
        }
        if signs.matches('-').count() % 2 == 1 {
            self.emit_unary(Unary::Negate, start)?;
        }
        self.nesting -= 1;
        Ok(())
    }

    fn atom(&mut self) -> Result<(), Fault> {
        let start: usize = self.at;
        match self.peek() {
            Some('(') => {
                self.at += 1;
                self.sum()?;
                self.close(start)
            }
            Some('0'..='9' | '.') => self.number(),
            Some('a'..='z' | 'A'..='Z' | '_') => self.name(),
            _ => self.no_operand(),
        }
    }

    fn close(&mut self, opening: usize) -> Result<(), Fault> {
        match self.peek() {
            None => fault(opening, Cause::UnclosedBracket),
            Some(_) if self.accept(")") => Ok(()),
            Some(_) => self.no_operator(),
        }
    }

    fn number(&mut self) -> Result<(), Fault> {
        let start: usize = self.at;
        self.take_while(|next| next.is_ascii_digit() || next == '.');
        if let Some(exponent) = self.rest().strip_prefix(['e', 'E']) {
            let digits: &str = exponent.strip_prefix(['+', '-']).unwrap_or(exponent);
            if digits.starts_with(|next: char| next.is_ascii_digit()) {
                self.at = self.text.len() - digits.len();
                self.take_while(|next| next.is_ascii_digit());
            }
        }
        let text: &str = &self.text[start..self.at];
        match text.parse::<f64>() {
            Ok(value) if value.is_finite() => self.emit_constant(value, 0, start),
            Ok(_) => fault(start, Cause::NotFinite { text: excerpt(text) }),
            Err(_) => {
                let found: String = format!("`{}`", excerpt(text));
                fault(start, Cause::Expected { expected: "a number", found })
            }
        }
    }

    fn word(&mut self) -> &'a str {
        self.take_while(|next| next.is_ascii_alphanumeric() || next == '_')
    }

    fn name(&mut self) -> Result<(), Fault> {
        let start: usize = self.at;
        let name: &str = self.word();
        if let Some(function) = FUNCTIONS.iter().find(|function| **function == name) {
            return self.call(function, start);
        }
        let step: Step = match name {
            "x" => Step::X,
            "t" => Step::T,
            "i" => Step::I,
            "d" => Step::Constant(self.dimension as f64),
            "pi" => Step::Constant(PI),
            "e" => Step::Constant(E),
            _ => return self.unknown(name, start),
        };
        if let Some(reason) = self.scope.objection(step) {
            return fault(start, Cause::Forbidden { name: name.to_owned(), reason });
        }
        self.steps.push(step);
        Ok(())
    }

    fn call(&mut self, name: &'static str, start: usize) -> Result<(), Fault> {
        if !self.accept("(") {
            return fault(start, Cause::BareFunction { name });
        }
        let opening: usize = self.at - 1;
        let unary: Option<Unary> = unary_named(name);
        let mut found: usize = 0;
        while (found == 0 && self.peek() != Some(')')) || self.accept(",") {
            self.sum()?;
            found += 1;
            if unary.is_none() && found > 1 {
                self.emit_binary(if name == "min" { Binary::Min } else { Binary::Max }, start)?;
            }
        }
        self.close(opening)?;
        let expected: &str = match unary {
            Some(operation) if found == 1 => return self.emit_unary(operation, start),
            None if found >= 2 => return Ok(()),
            Some(_) => "one argument",
            None => "two or more arguments",
        };
        fault(start, Cause::ArgumentCount { name, expected, found })
    }

    fn emit_unary(&mut self, operation: Unary, start: usize) -> Result<(), Fault> {
        if let [.., Step::Constant(a)] = self.steps[..] {
            return self.emit_constant(operation.apply(a), 1, start);
        }
        self.steps.push(Step::Unary(operation));
        Ok(())
    }

    fn emit_binary(&mut self, operation: Binary, start: usize) -> Result<(), Fault> {
        match (operation, &mut self.steps[..]) {
            (_, &mut [.., Step::Constant(a), Step::Constant(b)]) => {
                return self.emit_constant(operation.apply(a, b), 2, start);
            }
            (Binary::Divide, [.., Step::Constant(0.0)]) => return self.undefined(start),
            (Binary::Power, [.., last @ Step::Constant(2.0)]) => *last = Step::Unary(Unary::Square),
            _ => self.steps.push(Step::Binary(operation)),
        }
        Ok(())
    }

    /// Puts the value of the text since `start` in place of the last `replaced` steps.
    fn emit_constant(&mut self, value: f64, replaced: usize, start: usize) -> Result<(), Fault> {
        if !value.is_finite() {
            return self.undefined(start);
        }
        self.steps.truncate(self.steps.len() - replaced);
        self.steps.push(Step::Constant(value));
        Ok(())
    }

    #[cold]
    fn undefined(&self, start: usize) -> Result<(), Fault> {
        let operation: String = excerpt(self.text[start..self.at].trim());
        fault(start, Cause::UndefinedConstant { operation })
    }

    #[cold]
    fn unknown(&mut self, name: &str, start: usize) -> Result<(), Fault> {
        if ["nan", "inf", "infinity"].contains(&name.to_ascii_lowercase().as_str()) {
            return fault(start, Cause::NotFinite { text: excerpt(name) });
        }
        let (kind, known) =
            if self.peek() == Some('(') { ("function", FUNCTIONS) } else { ("name", NAMES) };
        let suggestion = Suggestion::new(name, known, SYNONYMS);
        fault(start, Cause::Unknown { kind, name: excerpt(name), suggestion })
    }

    #[cold]
    fn no_operand(&mut self) -> Result<(), Fault> {
        let found: String = match self.peek() {
            None if self.text.trim().is_empty() => "an empty expression".to_owned(),
            None => "the end of the expression".to_owned(),
            Some(next @ ('*' | '/' | '^' | ')' | ',')) => format!("`{next}`"),
            Some(next) => return fault(self.at, stray(next)),
        };
        fault(self.at, Cause::Expected { expected: "a number, a name or `(`", found })
    }

    #[cold]
    fn no_operator<T>(&mut self) -> Result<T, Fault> {
        let start: usize = self.at;
        let cause: Cause = match self.peek().unwrap_or(' ') {
            '(' => Cause::ImplicitProduct { next: "(".to_owned() },
            next if next.is_ascii_alphanumeric() => {
                Cause::ImplicitProduct { next: excerpt(self.word()) }
            }
            next => stray(next),
        };
        fault(start, cause)
    }
}

fn unary_named(name: &str) -> Option<Unary> {
    Some(match name {
        "sin" => Unary::Sin,
        "cos" => Unary::Cos,
        "tan" => Unary::Tan,
        "sinh" => Unary::Sinh,
        "cosh" => Unary::Cosh,
        "tanh" => Unary::Tanh,
        "exp" => Unary::Exp,
        "ln" | "log" => Unary::Ln,
        "sqrt" => Unary::Sqrt,
        "abs" => Unary::Abs,
        "erf" => Unary::Erf,
        "step" => Unary::Step,
        _ => return None,
    })
}

/// The complaint about a character that has no meaning where it stands.
fn stray(character: char) -> Cause {
    let hint: &str = match character {
        ')' => "; no bracket is open",
        ',' => "; write decimals with a point",
        ';' => "; separate arguments with commas",
        '[' | ']' | '{' | '}' => "; use round brackets",
        '<' | '>' | '=' | '?' => "; write a condition with step, such as step(x - 0.5)",
        '|' => "; write an absolute value with abs",
        _ => "",
    };
    Cause::typographic(character)
        .unwrap_or_else(|| Cause::Unexpected { text: excerpt(&character.to_string()), hint })
}
