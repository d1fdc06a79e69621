//! TOML values that know their place, and their conversion to numbers, lists and expressions.

use std::ops::Range;
use std::sync::Arc;

use toml::Spanned;
use toml::de::{DeTable, DeValue};

use super::constants::Definitions;
use super::error::{Cause, Location, ProblemError};
use super::expression::{Expression, Names, Origin, Scope};
use super::settings::Choice;
use super::text::Document;
use crate::formula::{MAX_EXPANDED_BYTES, Mistake, Rounded, literal_underflows};
use crate::number::Ball;
use crate::wording::{Number, excerpt};

/// A key stands for a double, unless that may be off by this share of itself, or of one. A drift
/// such as `vol^2/2 - rate` may cancel to nothing, and harms no one.
pub const MOST_CANCELLATION: f64 = 1e-9;

/// A value of the problem file, with the key that leads to it.
#[derive(Clone)]
pub struct Entry<'a> {
    document: &'a Arc<Document>,
    value: &'a Spanned<DeValue<'a>>,
    /// Empty for the file as a whole.
    key: String,
    names: Names,
}

impl<'a> Entry<'a> {
    /// The file as a whole.
    pub fn root(document: &'a Arc<Document>, value: &'a Spanned<DeValue<'a>>) -> Entry<'a> {
        Entry { document, value, key: String::new(), names: Names::default() }
    }

    /// The same field, with `d` known to it and to all that it holds.
    pub fn with_dimension(self, dimension: usize) -> Entry<'a> {
        Entry { names: Names { dimension, ..self.names }, ..self }
    }

    pub fn with_definitions(self, Definitions { constants, tables }: Definitions) -> Entry<'a> {
        Entry { names: Names { constants, tables, ..self.names }, ..self }
    }

    /// The same field as the value of one dimension, counted from 1.
    pub fn in_dimension(&self, index: usize) -> Entry<'a> {
        Entry { names: Names { index: Some(index), ..self.names.clone() }, ..self.clone() }
    }

    pub fn dimension(&self) -> usize {
        self.names.dimension
    }

    fn child(&self, value: &'a Spanned<DeValue<'a>>, key: String) -> Entry<'a> {
        Entry { document: self.document, value, key, names: self.names.clone() }
    }

    pub fn text(&self) -> Option<&'a str> {
        self.value.get_ref().as_str()
    }

    /// The keys of a table, with their values.
    pub fn entries(&self) -> Result<impl Iterator<Item = (&'a str, Entry<'a>)>, ProblemError> {
        let table: &DeTable =
            self.value.get_ref().as_table().ok_or_else(|| self.mismatch("a table"))?;
        Ok(table.iter().map(|(name, value)| {
            let name: &str = name.get_ref();
            (name, self.child(value, format!("{}.{}", self.key, excerpt(name))))
        }))
    }

    /// An error at this value.
    pub fn error(&self, cause: Cause) -> ProblemError {
        if self.key.is_empty() {
            return ProblemError::new(self.document.location(), cause);
        }
        let place: Location = self.document.locate(self.value.span().start);
        ProblemError::new(Location { key: Some(self.key.clone()), ..place }, cause)
    }

    /// See [`Document::refuse_unless_stored`].
    pub fn refuse_unless_stored(&self, cause: Cause) -> Result<(), ProblemError> {
        self.document.refuse_unless_stored(self.error(cause))
    }

    /// An error that says what should stand here, and what does.
    pub fn mismatch(&self, expected: &'static str) -> ProblemError {
        let found: String = match self.value.get_ref() {
            DeValue::Table(_) => "a table".to_owned(),
            DeValue::Array(items) if items.iter().any(|item| item.get_ref().is_table()) => {
                "a list of tables".to_owned()
            }
            _ => format!("`{}`", excerpt(self.written())),
        };
        self.error(Cause::Expected { expected, found })
    }

    /// Its bytes in the file.
    pub fn span(&self) -> Range<usize> {
        self.value.span()
    }

    fn written(&self) -> &'a str {
        self.document.text.get(self.value.span()).unwrap_or_default()
    }

    pub fn is_table(&self) -> bool {
        self.value.get_ref().is_table()
    }

    /// The number of items, if this is a list.
    pub fn list_length(&self) -> Option<usize> {
        self.value.get_ref().as_array().map(|items| items.len())
    }

    /// Whether this is a list that starts with a list.
    pub fn is_nested(&self) -> bool {
        self.items().next().is_some_and(|first| first.list_length().is_some())
    }

    /// The items of a list, with keys that count from 1; nothing for other values.
    pub fn items(&self) -> impl Iterator<Item = Entry<'a>> {
        let items = self.value.get_ref().as_array().into_iter().flat_map(|items| items.iter());
        items.zip(1..).map(|(value, n)| self.child(value, format!("{}[{n}]", self.key)))
    }

    /// The items of a list, or else the value itself.
    pub fn one_or_more(&self) -> Vec<Entry<'a>> {
        if self.list_length().is_some() { self.items().collect() } else { vec![self.clone()] }
    }

    /// Requires a table of `known` keys; `complaint` explains the first other one.
    pub fn require_keys(
        &self,
        known: &[&str],
        complaint: impl Fn(&str) -> Cause,
    ) -> Result<(), ProblemError> {
        let table: &DeTable =
            self.value.get_ref().as_table().ok_or_else(|| self.mismatch("a table"))?;
        let strangers = table.keys().filter(|key| !known.contains(&key.get_ref().as_ref()));
        match strangers.min_by_key(|key| key.span().start) {
            Some(key) => {
                let location: Location = self.document.locate(key.span().start);
                Err(ProblemError::new(location, complaint(key.get_ref())))
            }
            None => Ok(()),
        }
    }

    /// The value of a table's key.
    pub fn get(&self, name: &str) -> Option<Entry<'a>> {
        let value: &Spanned<DeValue> = self.value.get_ref().get(name)?;
        let dot: &str = if self.key.is_empty() { "" } else { "." };
        Some(self.child(value, format!("{}{dot}{name}", self.key)))
    }

    pub fn require(&self, key: &'static str) -> Result<Entry<'a>, ProblemError> {
        self.get(key).ok_or_else(|| self.error(Cause::MissingKey { key }))
    }

    /// The value of a key, converted by `read`, or `default` if the key is absent.
    pub fn read_or<T>(
        &self,
        name: &str,
        default: T,
        read: impl FnOnce(&Entry<'a>) -> Result<T, ProblemError>,
    ) -> Result<T, ProblemError> {
        self.get(name).map_or(Ok(default), |field| read(&field))
    }

    /// Refuses a table that has both keys.
    pub fn exclude(&self, first: &'static str, second: &'static str) -> Result<(), ProblemError> {
        match self.get(first).and(self.get(second)) {
            Some(field) => Err(field.error(Cause::Exclusive { first, second })),
            None => Ok(()),
        }
    }

    /// A finite number written without quotes.
    fn literal(&self, expected: &'static str) -> Result<f64, ProblemError> {
        let value: Option<f64> = match self.value.get_ref() {
            DeValue::Float(float) => float.as_str().parse().ok(),
            DeValue::Integer(integer) if integer.radix() == 10 => integer.as_str().parse().ok(),
            DeValue::Integer(integer) => {
                u64::from_str_radix(integer.as_str(), integer.radix()).ok().map(|n| n as f64)
            }
            _ => return Err(self.mismatch(expected)),
        };
        let not_finite = || self.error(Cause::NotFinite { text: excerpt(self.written()) });
        let value: f64 = value.filter(|value| value.is_finite()).ok_or_else(not_finite)?;
        if literal_underflows(self.written(), value) {
            self.refuse_unless_stored(Mistake::Underflow { text: excerpt(self.written()) }.into())?;
        }
        Ok(value)
    }

    /// A finite number, or a constant expression in quotes.
    pub fn real(&self) -> Result<f64, ProblemError> {
        let Rounded { value, error } = self.rounded()?;
        if error > MOST_CANCELLATION * value.abs().max(1.0) {
            self.refuse_unless_stored(Mistake::Cancellation { error }.into())?;
        }
        Ok(value)
    }

    /// The same with what cancellation may have cost it.
    pub fn rounded(&self) -> Result<Rounded, ProblemError> {
        let Some(text) = self.text() else { return self.literal("a number").map(Rounded::from) };
        let expression: Expression = self.expression(Scope::Constant)?;
        let number: Rounded = expression.program_as_written().rounded();
        if !number.value.is_finite() || !number.error.is_finite() {
            return Err(self.error(Cause::NotFinite { text: excerpt(text) }));
        } else if !number.value.is_normal() && expression.program_as_written().underflows() {
            self.refuse_unless_stored(Mistake::Underflow { text: excerpt(text) }.into())?;
        }
        Ok(number)
    }

    /// The infinity that it spells, with or without quotes.
    pub fn infinity(&self) -> Option<f64> {
        let word: &str = self.text().unwrap_or(self.written()).trim();
        word.parse()
            .ok()
            .filter(|value: &f64| value.is_infinite() && word.ends_with(char::is_alphabetic))
    }

    /// A number that multiplies others, which may make up for any smallness.
    pub fn scale(&self) -> Result<Ball, ProblemError> {
        match self.text() {
            Some(_) => self.expression(Scope::Constant)?.constant(),
            None => self.real().map(Ball::from),
        }
    }

    pub fn positive(&self, what: &'static str) -> Result<f64, ProblemError> {
        match self.real()? {
            value if value > 0.0 => Ok(value),
            value => Err(self.error(Cause::NotPositive { what, value: Number(value) })),
        }
    }

    /// An expression in quotes, or a number.
    pub fn expression(&self, scope: Scope) -> Result<Expression, ProblemError> {
        match self.value.get_ref().as_str() {
            Some(text) => self.compile(text, scope),
            None => {
                let value: f64 = self.literal("an expression in quotes or a number")?;
                self.compile(&Number(value).to_string(), scope)
            }
        }
    }

    /// An expression in all coordinates.
    pub fn formula(&self, scope: Scope) -> Result<Expression, ProblemError> {
        Entry { names: Names { coordinates: true, ..self.names.clone() }, ..self.clone() }
            .expression(scope)
    }

    /// `text` as an expression whose errors point at this field.
    pub fn compile(&self, text: &str, scope: Scope) -> Result<Expression, ProblemError> {
        let span: (Arc<Document>, Range<usize>) = (Arc::clone(self.document), self.value.span());
        let origin = Origin { key: self.key.clone(), span: Some(span) };
        Expression::new(text, scope, &self.names, origin)
    }

    pub fn choice<T: Choice>(&self) -> Result<T, ProblemError> {
        let word: Option<&str> = self.value.get_ref().as_str();
        T::from_word(word.ok_or_else(|| self.mismatch("a word in quotes"))?)
            .map_err(|cause| self.error(cause))
    }

    /// Requires a list with one `what` per dimension.
    pub fn require_length(&self, what: &'static str) -> Result<(), ProblemError> {
        let expected: usize = self.dimension();
        match self.list_length() {
            Some(found) if found == expected => Ok(()),
            Some(found) => Err(self.error(Cause::WrongLength { what, expected, found })),
            None => Err(self.mismatch("a list")),
        }
    }

    /// One value per dimension, from a list of that length or from a single value for all.
    pub fn per_dimension<T: Clone>(
        &self,
        what: &'static str,
        read: impl Fn(&Entry<'a>) -> Result<T, ProblemError>,
    ) -> Result<Vec<T>, ProblemError> {
        if self.list_length().is_none() {
            return Ok(vec![read(&self.in_dimension(1))?; self.dimension()]);
        }
        self.require_length(what)?;
        self.items().zip(1..).map(|(item, index)| read(&item.in_dimension(index))).collect()
    }

    /// Whether this is a constant expression that takes its dimension's entry of a list.
    pub fn differs_by_dimension(&self) -> Result<bool, ProblemError> {
        let differs: bool = self.text().is_some()
            && self.infinity().is_none()
            && self.in_dimension(1).expression(Scope::Constant)?.differs_by_dimension();
        if differs && self.written().len() * self.dimension() > MAX_EXPANDED_BYTES {
            return Err(self.error(Mistake::TooLarge.into()));
        }
        Ok(differs)
    }

    /// One number per dimension. A single expression is evaluated in each, if they differ.
    pub fn numbers<T: Clone>(
        &self,
        what: &'static str,
        read: impl Fn(&Entry<'a>) -> Result<T, ProblemError>,
    ) -> Result<Vec<T>, ProblemError> {
        if self.differs_by_dimension()? {
            return (1..=self.dimension()).map(|index| read(&self.in_dimension(index))).collect();
        }
        self.per_dimension(what, read)
    }
}
