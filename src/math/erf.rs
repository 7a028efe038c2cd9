//! The error function.

use super::exp::Exponential;
use super::float::{TINY, fma, min, polynomial};
use super::routine::Routine;
use super::tables::{ERF, LOG_ERFC};

pub struct Erf;

impl Routine<1> for Erf {
    #[inline(always)]
    fn is_usual([x]: [f64; 1]) -> bool {
        x.abs() >= TINY
    }

    #[inline(always)]
    fn fast([x]: [f64; 1]) -> f64 {
        if x.abs() < 1.0 {
            return fma(x, polynomial(x * x, ERF), x);
        }
        // From 6 on the result rounds to 1.
        let log_complement = polynomial(min(x.abs(), 6.0) - 1.0, LOG_ERFC);
        (1.0 - Exponential::of(log_complement).pair().hi).copysign(x)
    }

    #[inline(always)]
    fn edge([x]: [f64; 1]) -> f64 {
        fma(x, ERF[0], x)
    }
}
