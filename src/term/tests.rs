use super::*;

/// Checks `input x; (x, $(\u. body))`.
fn check_map(body: impl FnOnce(&mut Emitter, Atom, Atom) -> Atom) -> Result<(), String> {
    let arena = Arena::default();
    let (mut emit, x, u) = (Emitter::new(&arena), arena.var(Type::REAL), arena.var(Type::REAL));
    emit.open();
    let result = body(&mut emit, x.into(), u.into());
    let lambda = emit.close(&[u], &[result]);
    let map = emit.bind_one(Type::Map, Op::Map(Linear::default()), &[], &[lambda]);
    check(&arena, emit.close(&[x], &[x.into(), map.into()]))
}

#[test]
fn a_map_may_scale_and_add() {
    let verdict = check_map(|emit, x, u| {
        let scaled = emit.prim(Prim::Scale, &[x, u]);
        emit.prim(Prim::Plus, &[scaled, u])
    });
    assert_eq!(verdict, Ok(()));
}

#[test]
fn a_map_that_is_not_linear_is_refused() {
    let cause = |verdict: Result<(), String>| verdict.unwrap_err();
    assert!(cause(check_map(|emit, _, u| emit.prim(Prim::Sqrt, &[u]))).contains("not linear"));
    assert!(cause(check_map(|emit, x, u| emit.prim(Prim::Plus, &[x, u]))).contains("neither zero nor a tangent"));
    assert!(cause(check_map(|_, _, _| Atom::ONE)).contains("neither zero nor a tangent"));
    assert!(cause(check_map(|emit, _, u| emit.prim(Prim::Scale, &[u, u]))).contains("is a tangent"));
}

#[test]
fn a_variable_stays_within_its_block() {
    let arena = Arena::default();
    let (mut emit, mut leaked) = (Emitter::new(&arena), Atom::ZERO);
    emit.each(3, |emit, index| leaked = emit.prim(Prim::ToReal, &[index]));
    assert!(check(&arena, emit.close(&[], &[leaked])).unwrap_err().contains("out of scope"));
}

#[test]
fn a_check_is_dropped_only_where_it_must_hold() {
    let checks = |trips: usize| {
        let arena = Arena::default();
        let (mut emit, mut count) = (Emitter::new(&arena), 0);
        emit.each(trips, |emit, index| emit.check(Check::Index, index, Atom::Int(5)));
        emit.close(&[], &[]).walk(&mut |binding| count += usize::from(matches!(binding.op, Op::Check(_))));
        count
    };
    assert_eq!([checks(5), checks(6)], [0, 1]);
}
