//! Numbers with units, as flags give them and as reports show them.

use std::str::FromStr;
use std::time::Duration;

const MAX_THREADS: usize = 4096;
/// Longer times stand for "never"; this one can still be added to any clock.
const MAX_SECONDS: f64 = 1e9;
const SIZE_UNITS: [char; 4] = ['K', 'M', 'G', 'T'];

/// What a flag's value should have been.
#[derive(Debug, PartialEq, thiserror::Error)]
pub enum Expected {
    #[error("expected a positive, finite number, such as 1e-4")]
    Positive,
    #[error("expected a number of seconds, 0 or more, or a time with units, such as 90s or 1h30m")]
    Seconds,
    #[error("expected a whole number from 1 to {MAX_THREADS}")]
    Threads,
    #[error("expected a positive size, such as 500M or 4G; a plain number counts megabytes")]
    Size,
}

pub fn positive(text: &str) -> Result<f64, Expected> {
    let usable = |value: &f64| *value > 0.0 && value.is_finite();
    text.trim().parse().ok().filter(usable).ok_or(Expected::Positive)
}

/// An item of a list, which may have blanks after its commas.
pub fn item<T: FromStr>(text: &str) -> Result<T, T::Err> {
    text.trim().parse()
}

/// A time in humantime's spelling, or a plain number of seconds.
pub fn seconds(text: &str) -> Result<Duration, Expected> {
    match text.trim().parse::<f64>() {
        Ok(value) if value >= 0.0 => Ok(Duration::from_secs_f64(value.min(MAX_SECONDS))),
        // humantime reads a capital M as months, where a user of Slurm would mean minutes.
        _ if text.contains('M') => Err(Expected::Seconds),
        _ => match humantime::parse_duration(text) {
            Ok(time) => Ok(time.min(Duration::from_secs_f64(MAX_SECONDS))),
            Err(_) => Err(Expected::Seconds),
        },
    }
}

pub fn threads(text: &str) -> Result<usize, Expected> {
    text.trim()
        .parse()
        .ok()
        .filter(|count| (1..=MAX_THREADS).contains(count))
        .ok_or(Expected::Threads)
}

/// A size in Slurm's spelling, whose units are powers of 1024. `4GB` and `4GiB` are `4G`.
pub fn bytes(text: &str) -> Result<u64, Expected> {
    let unit: &str = if text.trim().ends_with(char::is_alphabetic) { "" } else { "M" };
    let size = parse_size::Config::new().with_binary().parse_size(format!("{}{unit}", text.trim()));
    size.ok().filter(|&size| size > 0).ok_or(Expected::Size)
}

/// A size as `bytes` reads it.
pub fn size_text(bytes: u64) -> String {
    let power: usize = (bytes.max(1).ilog(1024) as usize).clamp(1, SIZE_UNITS.len());
    format!("{:.1}{}", bytes as f64 / 1024f64.powi(power as i32), SIZE_UNITS[power - 1])
}

/// A count with its noun.
pub fn counted(count: usize, singular: &str, plural: &str) -> String {
    format!("{count} {}", if count == 1 { singular } else { plural })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_have_slurms_units() {
        for (text, size) in
            [("500", 500 << 20), ("4G", 4 << 30), ("1.5 gib", 3 << 29), ("2kB", 2048)]
        {
            assert_eq!(bytes(text), Ok(size));
            assert_eq!(bytes(&size_text(size)), Ok(size));
        }
        for text in ["", "G", "0", "-1G", "4X", "4GG", "inf", "nan", "4é"] {
            assert_eq!(bytes(text), Err(Expected::Size), "{text}");
        }
    }

    #[test]
    fn any_time_from_zero_on_is_taken() {
        assert_eq!(seconds("0"), Ok(Duration::ZERO));
        assert!(seconds("1e300").is_ok() && seconds("inf").is_ok() && seconds("-0").is_ok());
        assert!(seconds("-1").is_err() && seconds("nan").is_err());
    }

    #[test]
    fn times_have_units_or_count_seconds() {
        for text in ["5400", " 5.4e3 ", "+5400.", "90m", "1h30m", "1h 30min", "1.5h", "5400000ms"] {
            assert_eq!(seconds(text), Ok(Duration::from_secs(5400)), "{text}");
        }
        assert_eq!(seconds("9000years"), seconds("inf"));
        for text in ["", "h", "-1h", "30M", "1:30", "1h30", "99999999999999999999999s"] {
            assert_eq!(seconds(text), Err(Expected::Seconds), "{text}");
        }
    }
}
