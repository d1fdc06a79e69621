//! Compiles the text of an expression, folding constants on the way.

use std::ops::Range;

use super::folding::{Folded, literal_underflows};
use super::names::Constants;
use super::operations::{Binary, Unary};
use super::program::{Program, Step};
use super::table::{Table, Tables};
use super::{MAX_EXPRESSION_BYTES, MAX_NESTING, Mistake};
use crate::wording::excerpt;

pub const FUNCTIONS: &[&str] = &[
    "sin", "cos", "tan", "sinh", "cosh", "tanh", "exp", "ln", "log", "sqrt", "abs", "min", "max",
    "erf", "erfc", "expm1", "log1p", "step", "sum", "mean", "prod", "maximum", "minimum",
];

/// A mistake, and the byte of the text at which it lies.
pub type SyntaxError = (usize, Box<Mistake>);

/// What the names in a text mean.
pub struct Vocabulary<'a> {
    /// Why a variable may not occur, if it may not.
    pub objection: &'a dyn Fn(Step) -> Option<&'static str>,
    pub dimension: usize,
    pub constants: &'a Constants,
    pub tables: &'a Tables,
    /// The dimension, from 1, whose entries of lists are meant.
    pub index: Option<usize>,
    /// Whether the text is in all coordinates, rather than in one that it calls `x`.
    pub coordinates: bool,
}

pub struct Compiled {
    pub program: Program,
    /// Per step, the bytes of the text that it is the value of.
    pub places: Vec<Range<usize>>,
    /// Whether another `index` would give another program.
    pub uses_index: bool,
    /// The first number that was read with fewer digits than doubles have, or as zero.
    pub underflow: Option<SyntaxError>,
}

pub fn compile(text: &str, context: &Vocabulary) -> Result<Compiled, SyntaxError> {
    if text.len() > MAX_EXPRESSION_BYTES {
        let (found, limit) = (text.len(), MAX_EXPRESSION_BYTES);
        return fault(0, Mistake::TooLong { found, limit });
    }
    let mut parser = Parser {
        text,
        context,
        at: 0,
        nesting: 0,
        index: context.index,
        in_brackets: false,
        uses_of_index: 0,
        expanded: 0,
        steps: Folded::default(),
        underflow: None,
        places: Vec::new(),
    };
    parser.sum()?;
    match parser.peek() {
        None => Ok(Compiled {
            program: parser.steps.program(),
            places: (parser.steps.spelt_out().zip(&parser.places))
                .flat_map(|(steps, place)| steps.map(|_| place.clone()))
                .collect(),
            underflow: parser.underflow,
            uses_index: parser.uses_of_index > 0,
        }),
        Some(_) => parser.no_operator(),
    }
}

pub fn fault<T>(at: usize, cause: Mistake) -> Result<T, SyntaxError> {
    Err((at, Box::new(cause)))
}

/// Recursive descent; only nesting recurses, and sums and products are loops.
pub struct Parser<'a> {
    pub text: &'a str,
    pub context: &'a Vocabulary<'a>,
    pub at: usize,
    nesting: usize,
    /// The present dimension, and whether `i` stands for its number rather than a variable.
    pub index: Option<usize>,
    pub in_brackets: bool,
    pub uses_of_index: usize,
    /// The bytes that reductions have read.
    pub expanded: usize,
    underflow: Option<SyntaxError>,
    pub steps: Folded,
    pub places: Vec<Range<usize>>,
}

impl<'a> Parser<'a> {
    fn rest(&self) -> &'a str {
        &self.text[self.at..]
    }

    /// Skips blanks and gives the next character.
    pub fn peek(&mut self) -> Option<char> {
        self.at = self.text.len() - self.rest().trim_start().len();
        self.rest().chars().next()
    }

    pub fn accept(&mut self, symbol: &str) -> bool {
        let found = self.peek().is_some() && self.rest().starts_with(symbol);
        self.at += if found { symbol.len() } else { 0 };
        found
    }

    fn take_while(&mut self, wanted: impl Fn(char) -> bool) -> &'a str {
        let rest: &str = self.rest();
        let length = rest.find(|character| !wanted(character)).unwrap_or(rest.len());
        self.at += length;
        &rest[..length]
    }

    pub fn sum(&mut self) -> Result<(), SyntaxError> {
        self.chain([("+", Binary::Add), ("-", Binary::Subtract)], Parser::product)
    }

    fn product(&mut self) -> Result<(), SyntaxError> {
        self.chain([("*", Binary::Multiply), ("/", Binary::Divide)], Parser::signed_power)
    }

    /// Operands joined by left-associative operators.
    fn chain(
        &mut self,
        operators: [(&str, Binary); 2],
        operand: fn(&mut Self) -> Result<(), SyntaxError>,
    ) -> Result<(), SyntaxError> {
        self.peek();
        let start = self.at;
        operand(self)?;
        while let Some((_, operation)) = operators.iter().find(|(symbol, _)| self.accept(symbol)) {
            operand(self)?;
            self.emit_binary(*operation, start)?;
        }
        Ok(())
    }

    fn signed_power(&mut self) -> Result<(), SyntaxError> {
        if self.nesting > MAX_NESTING {
            return fault(self.at, Mistake::TooDeep { limit: MAX_NESTING });
        }
        self.nesting += 1;
        let signs: &str = self.take_while(|next| matches!(next, '+' | '-') || next.is_whitespace());
        let start = self.at;
        self.atom()?;
        if self.accept("^") || self.accept("**") {
            self.signed_power()?;
            self.emit_binary(Binary::Power, start)?;
        }
        if signs.matches('-').count() % 2 == 1 {
            self.push(Step::Unary(Unary::Negate), start)?;
        }
        self.nesting -= 1;
        Ok(())
    }

    fn atom(&mut self) -> Result<(), SyntaxError> {
        let start = self.at;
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

    pub fn close(&mut self, opening: usize) -> Result<(), SyntaxError> {
        match self.peek() {
            None => fault(opening, Mistake::UnclosedBracket),
            Some(_) if self.accept(")") => Ok(()),
            Some(_) => self.no_operator(),
        }
    }

    fn number(&mut self) -> Result<(), SyntaxError> {
        let start = self.at;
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
            Ok(value) if value.is_finite() => {
                if literal_underflows(text, value) {
                    self.underflow.get_or_insert((
                        start,
                        Box::new(Mistake::Underflow { text: excerpt(text) }),
                    ));
                }
                self.push(Step::Constant(value), start)
            }
            Ok(_) => fault(start, Mistake::NotFinite { text: excerpt(text) }),
            Err(_) => {
                let found: String = format!("`{}`", excerpt(text));
                fault(start, Mistake::Expected { expected: "a number", found })
            }
        }
    }

    pub fn word(&mut self) -> &'a str {
        self.take_while(|next| next.is_ascii_alphanumeric() || next == '_')
    }

    /// Reads a function's arguments in their brackets, perhaps with a `join` between them, and counts them.
    fn arguments(
        &mut self,
        name: &str,
        join: Option<Binary>,
        start: usize,
    ) -> Result<usize, SyntaxError> {
        if !self.accept("(") {
            return fault(start, Mistake::BareFunction { name: excerpt(name) });
        }
        let (opening, mut found) = (self.at - 1, 0);
        while (found == 0 && self.peek() != Some(')')) || self.accept(",") {
            self.sum()?;
            found += 1;
            if let Some(join) = join
                && found > 1
            {
                self.emit_binary(join, start)?;
            }
        }
        self.close(opening)?;
        Ok(found)
    }

    pub fn call(&mut self, name: &'static str, start: usize) -> Result<(), SyntaxError> {
        let unary: Option<Unary> = unary_named(name);
        let join: Binary = if name == "min" { Binary::Min } else { Binary::Max };
        let found: usize = self.arguments(name, unary.is_none().then_some(join), start)?;
        let expected: &str = match unary {
            Some(operation) if found == 1 => return self.push(Step::Unary(operation), start),
            None if found >= 2 => return Ok(()),
            Some(_) => "one argument",
            None => "two or more arguments",
        };
        fault(start, Mistake::ArgumentCount { name: name.to_owned(), expected, found })
    }

    pub fn look_up(
        &mut self,
        name: &str,
        table: &'static Table,
        start: usize,
    ) -> Result<(), SyntaxError> {
        let found: usize = self.arguments(name, None, start)?;
        if found != table.arguments() {
            let expected: &str = ["one argument", "two arguments"][table.arguments() - 1];
            return fault(start, Mistake::ArgumentCount { name: excerpt(name), expected, found });
        } else if found == 1 {
            self.push(Step::Constant(0.0), start)?;
        }
        self.push(Step::Binary(Binary::Table(table)), start)
    }

    pub fn emit_binary(&mut self, operation: Binary, start: usize) -> Result<(), SyntaxError> {
        match (operation, self.steps.steps()) {
            (Binary::Divide, [.., Step::Constant(0.0)]) => self.undefined(start),
            (Binary::Power, [.., Step::Constant(2.0)]) => {
                self.steps.pop();
                self.push(Step::Unary(Unary::Square), start)
            }
            _ => self.push(Step::Binary(operation), start),
        }
    }

    /// Appends the step for the text since `start`.
    pub fn push(&mut self, step: Step, start: usize) -> Result<(), SyntaxError> {
        let is_finite: bool = self.steps.push(step);
        self.places.truncate(self.steps.steps().len() - 1);
        self.places.push(start..self.at);
        if is_finite { Ok(()) } else { self.undefined(start) }
    }

    #[cold]
    fn undefined(&self, start: usize) -> Result<(), SyntaxError> {
        let operation: String = excerpt(self.text[start..self.at].trim());
        fault(start, Mistake::UndefinedConstant { operation })
    }

    #[cold]
    fn no_operand(&mut self) -> Result<(), SyntaxError> {
        let found: String = match self.peek() {
            None if self.text.trim().is_empty() => "an empty expression".to_owned(),
            None => "the end of the expression".to_owned(),
            Some(next @ ('*' | '/' | '^' | ')' | ',')) => format!("`{next}`"),
            Some(next) => return fault(self.at, stray(next)),
        };
        fault(self.at, Mistake::Expected { expected: "a number, a name or `(`", found })
    }

    #[cold]
    fn no_operator<T>(&mut self) -> Result<T, SyntaxError> {
        let start = self.at;
        let cause: Mistake = match self.peek().unwrap_or(' ') {
            '(' => Mistake::ImplicitProduct { next: "(".to_owned() },
            next if next.is_ascii_alphanumeric() => {
                Mistake::ImplicitProduct { next: excerpt(self.word()) }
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
        "erfc" => Unary::Erfc,
        "expm1" => Unary::Expm1,
        "log1p" => Unary::Log1p,
        "step" => Unary::Step,
        _ => return None,
    })
}

/// The complaint about a character that has no meaning where it stands.
fn stray(character: char) -> Mistake {
    let hint: &str = match character {
        ')' => "; no bracket is open",
        ',' => "; write decimals with a point",
        ';' => "; separate arguments with commas",
        '[' | ']' | '{' | '}' => "; use round brackets",
        '<' | '>' | '=' | '?' => "; write a condition with step, such as step(x - 0.5)",
        '|' => "; write an absolute value with abs",
        _ => "",
    };
    Mistake::typographic(character)
        .unwrap_or_else(|| Mistake::Unexpected { text: excerpt(&character.to_string()), hint })
}
