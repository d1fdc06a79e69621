//! Users' text and numbers as they appear in messages: short, and safe to print.

use std::fmt;
use std::path::Path;

/// The most characters of users' text that a message quotes.
const EXCERPT_LENGTH: usize = 48;
/// The same where a whole formula is shown, and for a list or a library's message.
pub const FORMULA_LENGTH: usize = 120;
pub const LIST_LENGTH: usize = 200;

/// A number in the fewest digits that identify it, with an exponent if it is large or small.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Number(pub f64);

impl fmt::Display for Number {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        if self.0 == 0.0 || (1e-3..1e7).contains(&self.0.abs()) {
            write!(formatter, "{}", self.0)
        } else {
            write!(formatter, "{:e}", self.0)
        }
    }
}

/// `text` on one line, with control and invisible characters written as escapes.
pub fn printable(text: &str) -> String {
    let mut shown = String::new();
    for character in text.chars() {
        match character {
            '\n' | '\t' => shown.push(' '),
            '"' | '\'' | '\\' => shown.push(character),
            // Behind another character, a combining accent is left as it is.
            _ => shown.extend(format!(" {character}").escape_debug().skip(1)),
        }
    }
    shown
}

/// The same for a file's name.
pub fn path_text(path: &Path) -> String {
    printable(&path.to_string_lossy())
}

/// The printable start of `text`.
pub fn excerpt(text: &str) -> String {
    abridged(text, EXCERPT_LENGTH)
}

/// The first `length` characters of `text`, printable.
pub fn abridged(text: &str, length: usize) -> String {
    match text.char_indices().nth(length) {
        Some((end, _)) => printable(&text[..end]) + "...",
        None => printable(text),
    }
}

/// A printable part of `text` that holds the byte at `offset`.
pub fn excerpt_around(text: &str, offset: usize) -> String {
    let before: usize = text.char_indices().take_while(|(at, _)| *at < offset).count();
    let length: usize = text.chars().count();
    let start: usize =
        before.saturating_sub(EXCERPT_LENGTH / 2).min(length.saturating_sub(EXCERPT_LENGTH));
    let part: String = text.chars().skip(start).take(EXCERPT_LENGTH).collect();
    let dots = |cut: bool| if cut { "..." } else { "" };
    format!("{}{}{}", dots(start > 0), printable(&part), dots(start + EXCERPT_LENGTH < length))
}

/// Two lines: the text around a part of it, and a mark under that part.
pub fn underlined(text: &str, part: std::ops::Range<usize>) -> String {
    let start: usize =
        text[..part.start].char_indices().rev().nth(EXCERPT_LENGTH / 2).map_or(0, |(at, _)| at);
    let before: String =
        if start > 0 { "..." } else { "" }.to_owned() + &printable(&text[start..part.start]);
    let marked: String = abridged(text[part.clone()].trim_end(), 2 * EXCERPT_LENGTH);
    let after: String =
        abridged(&text[part.start + text[part].trim_end().len()..], EXCERPT_LENGTH / 2);
    let [indent, length] = [&before, &marked].map(|shown| shown.chars().count());
    format!("    {before}{marked}{after}\n    {}{}", " ".repeat(indent), "^".repeat(length))
}

/// The name that `word` is most likely a mistyping of, in any letter case.
pub fn nearest_name<'a>(word: &str, names: impl Iterator<Item = &'a str>) -> Option<&'a str> {
    let plain = |text: &str| excerpt(text).to_lowercase();
    let distance = |name: &&str| strsim::damerau_levenshtein(&plain(word), &plain(name));
    let is_close = |name: &&str| distance(name) <= plain(name).len().max(plain(word).len()) / 3;
    names.filter(is_close).min_by_key(distance)
}

/// What to write in place of a word that is not known.
#[derive(Clone, Debug, PartialEq)]
pub enum Suggestion {
    Nearest(&'static str),
    AnyOf(&'static [&'static str]),
}

impl Suggestion {
    /// Looks `word` up among other programs' `synonyms`, then for a typing error.
    pub fn new(
        word: &str,
        known: &'static [&'static str],
        synonyms: &[(&str, &'static str)],
    ) -> Suggestion {
        let means = |(other, name): &&(&str, &str)| {
            word.eq_ignore_ascii_case(other) && known.contains(name)
        };
        let synonym: Option<&str> = synonyms.iter().find(means).map(|(_, name)| *name);
        let name: Option<&str> = synonym.or_else(|| nearest_name(word, known.iter().copied()));
        name.map_or(Suggestion::AnyOf(known), Suggestion::Nearest)
    }
}

impl fmt::Display for Suggestion {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Suggestion::Nearest(name) => write!(formatter, "did you mean `{name}`?"),
            Suggestion::AnyOf(names) => write!(formatter, "known are {}", names.join(", ")),
        }
    }
}

/// A name and the plain spelling for a character that word processors put in.
pub fn plain_spelling(character: char) -> Option<(&'static str, &'static str)> {
    Some(match character {
        '\u{2010}'..='\u{2015}' | '\u{2212}' | '\u{ff0d}' => ("a typographic minus sign", "-"),
        '\u{2018}'..='\u{201f}' | '«' | '»' | '´' | '″' => ("a typographic quote", "\""),
        '×' | '·' | '⋅' | '∗' => ("a typographic multiplication sign", "*"),
        '÷' | '∕' | '⁄' => ("a typographic division sign", "/"),
        '\u{a0}' | '\u{2000}'..='\u{200a}' | '\u{202f}' | '\u{3000}' => ("a special blank", " "),
        '²' => ("a superscript", "^2"),
        '³' => ("a superscript", "^3"),
        'π' => ("a Greek letter", "pi"),
        '√' => ("a root sign", "sqrt(...)"),
        _ => return None,
    })
}
