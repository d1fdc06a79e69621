use super::model;
use super::surveyed;
use crate::basis::Basis;
use crate::data::Data;
use crate::formula::tests::random_text;
use crate::formula::{Constants, Step, Vocabulary, compile};
use crate::linalg::Matrix;
use crate::problem::Problem;

#[test]
fn random_formulas_are_within_their_stated_errors() {
    const POINTS: usize = 2000;
    let (mut random, mut informative) = (fastrand::Rng::with_seed(13), 0);
    for case in 0..60 {
        let order = 2 + usize::from(case % 4 == 0);
        let leaves = [
            "x1 x2 (x1*x2) (x1*x2)",
            "sum(x) sum(x)",
            "maximum(x) maximum(x)",
            "minimum(x-i/3) mean(x^2)",
        ][case % 5 % 4];
        let text = format!("(1+x1)*{}", random_text(&mut random, &[leaves; 3].join(" "), 2));
        let rest = format!("[[initial]]\nformula = '{text}'");
        if Problem::from_toml(&format!("dimension = {order}\nfinal_time = 1\n{rest}")).is_err() {
            continue;
        }
        let model = model(order, &rest);
        let Ok(survey) = surveyed(&model) else { continue };
        let data =
            Data::new(&model, survey.exponent, 0, 1e-2 * survey.norm, &Default::default()).unwrap();
        let Some(start) = data.initial() else { continue };
        let points: Vec<Vec<f64>> =
            (0..order).map(|_| (0..POINTS).map(|_| random.f64()).collect()).collect();
        let rows = |(labels, points): (&Vec<u64>, &Vec<f64>)| {
            let values = points.iter().flat_map(|&x| Basis::SPACE.values(labels, x)).collect();
            Matrix::from_shape_vec((POINTS, labels.len()), values).unwrap()
        };
        let (values, exponents) = start
            .tensor
            .contract(&start.tensor.labels.iter().zip(&points).map(rows).collect::<Vec<_>>());
        let context = Vocabulary {
            objection: &|_| None,
            dimension: order,
            constants: &Constants::new(),
            tables: &Default::default(),
            index: None,
            coordinates: true,
        };
        let program = compile(&text, &context).ok().unwrap().program;
        let square = |k: usize| {
            let exact: f64 = program
                .evaluate(|step| if let Step::Part(mode) = step { points[mode][k] } else { 0.0 });
            (exact / 2f64.powi(survey.exponent as i32)
                - values[[k, 0]] * 2f64.powi(exponents[k] as i32))
            .powi(2)
        };
        // Three standard errors make up for the sampling.
        let squares: Vec<f64> = (0..POINTS).map(square).collect();
        let least = (squares.iter().sum::<f64>()
            - 3.0 * squares.iter().map(|value| value * value).sum::<f64>().sqrt())
            / POINTS as f64;
        assert!(least <= start.error.powi(2), "{text}: {} > {}", least.sqrt(), start.error);
        informative +=
            usize::from(model.inputs.has_couplings() && start.error <= 1e-2 * survey.norm);
    }
    assert!(informative >= 15, "{informative}");
}
