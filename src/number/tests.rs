//! Bounds and balls against exact integers and logarithms.

use super::*;

/// A whole number of up to 53 bits, of any size.
fn whole(random: &mut fastrand::Rng) -> i64 {
    random.i64(-(1 << 53)..1 << 53) >> random.u32(..53)
}

#[test]
fn products_leave_the_range_of_f64_and_return() {
    let tiny = Magnitude::from(-3e-300) * Magnitude::from(1e-300);
    assert_eq!(format!("{tiny:.3}"), "-3.000e-600");
    let back = tiny * Magnitude::exp(600.0 * std::f64::consts::LN_10);
    assert!((back.to_f64() + 3.0).abs() < 1e-11);
    assert_eq!(Magnitude::from(0.0).to_string(), "0e0");
}

#[test]
fn exact_results_are_held_at_every_scale() {
    let mut random = fastrand::Rng::with_seed(2);
    for _ in 0..20_000 {
        let ([a, b], scale) = ([whole(&mut random), whole(&mut random)], random.i64(-3000..3000));
        let [x, y] = [a, b].map(|whole| Ball::from(whole as f64) * Ball::power_of_two(scale));
        let (a, b) = (i128::from(a), i128::from(b));
        for (ball, exponent, exact) in
            [(x * y, 2 * scale, a * b), (x * 1024.0 - y, scale, 1024 * a - b)]
        {
            let Interval { low, high } = ball.in_units(exponent);
            assert!(low as i128 <= exact && exact <= high as i128);
            assert_eq!(ball.radius == Upper::ZERO, exact as f64 as i128 == exact);
        }
        let [p, q] = [x.most(), y.most()];
        for (bound, exponent, exact) in
            [(p * q, 2 * scale, (a * b).abs()), (p * 1024.0 + q, scale, 1024 * a.abs() + b.abs())]
        {
            let bound = bound.in_units(exponent);
            assert!(bound as i128 >= exact && (exact == 0 || (bound.next_down() as i128) < exact));
        }
        if b != 0 {
            assert!((x / y * y - x).holds_zero());
            assert!(p.over(y.centre) * q >= p && q.sqrt().square() >= q);
            assert!(((y * y).sqrt() - q.magnitude()).holds_zero());
        }
    }
}

#[test]
fn a_bound_vanishes_only_with_its_number() {
    let tiny = Upper::from(1e-300).powi(5);
    assert!(tiny.to_f64() > 0.0 && Upper::ONE + tiny > Upper::ONE);
    assert!((tiny.exp_m1().magnitude().log10() + 1500.0).abs() < 1e-9);
    assert!((Upper::compounded([tiny; 10]).magnitude().log10() + 1499.0).abs() < 1e-9);
    assert!(Upper::exp(-1e300) > Upper::ZERO && Upper::exp(1e300) == Upper::INFINITY);
    // erfc(40) = 1.8970e-697
    assert!((0.0..1e-3).contains(&(Upper::erfc(40.0).magnitude().log10() + 696.72194)));
    assert_eq!(Upper::ZERO * Upper::INFINITY, Upper::ZERO);
    assert_eq!(
        [Upper::from(f64::NAN), Upper::ONE.over(0.0), tiny + f64::INFINITY],
        [Upper::INFINITY; 3]
    );
    assert_eq!([Upper::INFINITY.sqrt(), Upper::INFINITY.over(2.0)], [Upper::INFINITY; 2]);
}

#[test]
fn digits_beyond_the_doubles_are_right() {
    assert_eq!(format!("{:.13}", Magnitude::new(0.75, 20_000)), "2.9852076302535e6020");
    assert_eq!(format!("{:.13}", Magnitude::new(-0.625, -1_000_000)), "-6.3127128699877e-301031");
}

#[test]
fn rounding_up_moves_either_sign_upwards() {
    assert_eq!(rounded_up(2.0, 8), 2.0 + 16.0 * f64::EPSILON);
    assert_eq!(rounded_up(-2.0, 8), -2.0 + 16.0 * f64::EPSILON);
    assert_eq!(rounded_up(f64::NEG_INFINITY, 8), f64::NEG_INFINITY);
    assert_eq!(rounded_up(f64::NAN, 8), f64::INFINITY);
}
