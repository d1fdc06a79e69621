//! Parses TOML, with advice on the usual slips.

use toml::Spanned;
use toml::de::{DeTable, DeValue};

use super::error::{Cause, Location, ProblemError};
use super::text::Document;
use crate::wording::{LIST_LENGTH, abridged, excerpt_around};

/// Parses a document as TOML.
pub fn parse_toml(document: &Document) -> Result<Spanned<DeValue<'_>>, ProblemError> {
    let table = DeTable::parse(&document.text).map_err(|error| syntax_error(document, &error))?;
    Ok(Spanned::new(table.span(), DeValue::Table(table.into_inner())))
}

fn syntax_error(document: &Document, error: &toml::de::Error) -> ProblemError {
    let message: String = abridged(error.message(), LIST_LENGTH);
    let Some((before, after)) = error.span().and_then(|s| document.text.split_at_checked(s.start))
    else {
        return ProblemError::new(document.location(), Cause::Toml { message, hint: "" });
    };
    let start: usize = before.rfind('\n').map_or(0, |end| end + 1);
    let line: &str = &document.text[start..before.len() + after.find('\n').unwrap_or(after.len())];
    let code: &str = line.split('#').next().unwrap_or(line);
    let (offset, cause) = code
        .char_indices()
        .find_map(|(at, character)| Some((at, Cause::typographic(character)?)))
        .unwrap_or((before.len() - start, Cause::Toml { message, hint: syntax_hint(code) }));
    let excerpt: Option<String> = (!line.is_empty()).then(|| excerpt_around(line, offset));
    ProblemError::new(Location { excerpt, ..document.locate(start + offset) }, cause)
}

/// Advice on the usual slips in a line that is not valid TOML.
fn syntax_hint(line: &str) -> &'static str {
    let value: &str = line.split_once('=').map_or("", |(_, value)| value.trim());
    let numeric = |part: &str| part.trim().parse::<f64>().is_ok();
    let loose_point = |(at, _): (usize, &str)| {
        let digit = |next: char| next.is_ascii_digit();
        value[..at].ends_with(digit) != value[at + 1..].starts_with(digit)
    };
    if ["[initial]", "[source]", "[[initial]]", "[[source]]"].contains(&line.trim()) {
        "; start every term with double brackets, [[initial]] or [[source]]"
    } else if line.starts_with("```") {
        "; remove the lines of the code fence"
    } else if value.contains(['"', '\'']) {
        ""
    } else if value.contains(['*', '/', '^', '(']) {
        "; an expression needs quotes"
    } else if value.contains(',') && value.split(',').all(numeric) {
        "; write decimals with a point, and lists in square brackets"
    } else if value.match_indices('.').any(loose_point) {
        "; a decimal point needs a digit on both sides, as in 0.5 and 1.0"
    } else {
        ""
    }
}
