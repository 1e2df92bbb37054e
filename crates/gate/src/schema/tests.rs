use serde_json::json;

use super::*;

fn check(schema: Value, arguments: Value) -> Result<(), String> {
    Schema::compile(&schema.into(), &mut PatternBudget::default())?.check(&arguments.into())
}

/// `link` makes each definition from a reference to the next. The last one accepts only strings.
fn chain(length: usize, link: impl Fn(Value) -> Value) -> Value {
    let links = (0..length).map(|n| (n.to_string(), link(json!({"$ref": format!("#/$defs/{}", n + 1)}))));
    let definitions: Value = links.chain([(length.to_string(), json!({"type": "string"}))]).collect();
    json!({"$ref": "#/$defs/0", "$defs": definitions})
}

#[test]
fn a_schema_that_is_endlessly_deep_or_exponentially_wide_is_not_run() {
    let wide = chain(40, |next| json!({"anyOf": [next, next]}));
    let unevaluated = (0..40).fold(json!({}), |inner, _| json!({"allOf": [inner], "unevaluatedProperties": false}));
    for schema in [chain(6000, |next| next), wide, json!({"$ref": "#"})] {
        assert!(check(schema, json!({})).unwrap_err().contains("too long"));
    }
    assert!(!cost::is_affordable(&unevaluated, &json!({}), 2));
    assert_eq!(check(chain(20, |next| next), json!("text")), Ok(()));
}

#[test]
fn a_recursive_schema_checks_large_and_deep_arguments() {
    let tree = json!({"$id": "urn:tree", "properties": {"id": {"type": "integer"}, "enum": {"items": {"$ref": "#"}}}});
    let deep = |leaf| (0..30).fold(json!({"id": leaf}), |inner, _| json!({"enum": [inner]}));
    assert_eq!(check(tree.clone(), json!({"enum": vec![deep(json!(1)); 1000]})), Ok(()));
    assert!(check(tree, deep(json!("one"))).unwrap_err().contains("integer"));
}

#[test]
fn references_that_lead_outside_the_schema_are_refused() {
    for reference in ["http://127.0.0.1:1/x", "#anchor", "#/missing", "#/default"] {
        assert!(check(json!({"$ref": reference, "default": {}}), json!({})).unwrap_err().contains("JSON pointer"));
    }
}

#[test]
fn a_pattern_that_costs_too_much_is_dropped_without_refusing_anything_more() {
    let costly = json!({"pattern": "^(?=.*[0-9])"});
    for schema in
        [json!({"not": costly}), json!({"oneOf": [costly, {"type": "string"}]}), json!({"pattern": r"\p{L}{100}x1"})]
    {
        assert_eq!(check(schema, json!("text")), Ok(()));
    }
    assert!(check(json!({"pattern": "^[0-9]+$"}), json!("text")).is_err());
    let many = |count| json!({"allOf": [{"allOf": vec![json!({"pattern": "t"}); count]}, {"pattern": "^[0-9]+$"}]});
    assert_eq!((check(many(511), json!("text")).is_ok(), check(many(512), json!("text")).is_ok()), (false, true));
}

#[test]
fn half_a_surrogate_pair_is_still_a_string() {
    let schema = Schema::compile(&json!({"items": {"type": "string"}}).into(), &mut PatternBudget::default()).unwrap();
    assert_eq!(schema.check(&Json::literal(r#"["cut \ud83d"]"#)), Ok(()));
}
