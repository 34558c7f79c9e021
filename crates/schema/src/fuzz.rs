//! Whatever bytes a caller sends, a request is refused or else valid, and then stays the same when it is passed on.

use proptest::prelude::*;
use proptest::sample::Index;
use serde_json::{Value, json};

use crate::{OPERATIONS, Position, Request, Time};

const KEYS: &str = "id|feature|quantity|items|product|kind|unit|reset|conditions|geo|at|limit|entitlements|name|value|version|document|services|properties";
const TEXTS: &str = "metered|month|voice|P[0-9]{1,12}[DWM]|[0-9.eE+-]{0,20}|[0-9]{4}-[01][0-9]-[0-3][0-9]T23:59:(59|60)(\\.9{1,12})?(Z|[+-]23:59)|\\PC{0,6}";

fn values() -> impl Strategy<Value = Value> {
    let scalar = prop_oneof![
        Just(Value::Null),
        any::<bool>().prop_map(Value::from),
        any::<f64>().prop_map(Value::from),
        (0..20u8).prop_map(Value::from),
        TEXTS.prop_map(Value::from)
    ];
    scalar.prop_recursive(4, 16, 4, |inner| {
        prop_oneof![
            prop::collection::vec(inner.clone(), 0..3).prop_map(Value::from),
            prop::collection::vec((KEYS, inner), 0..4).prop_map(Value::from_iter)
        ]
    })
}

fn check(mut request: Request) -> Result<(), TestCaseError> {
    for name in ["tenant", "id", "name", "subject"] {
        let _ = request.set_path_field(name, "x".to_owned());
    }
    if request.validate().is_ok() {
        let mut again = request.operation().request();
        prop_assert!(again.merge_protobuf(&request.encode()).and_then(|()| again.validate()).is_ok());
        prop_assert_eq!(again.fingerprint(), request.fingerprint());
    }
    Ok(())
}

proptest! {
    #[test]
    fn json(operation: Index, fields in prop::collection::vec((KEYS, values()), 0..12)) {
        let mut request = operation.get(OPERATIONS).request();
        for (name, value) in fields {
            let mut more = request.clone();
            if more.merge_json(json!({name: value}).to_string().as_bytes()).is_ok() {
                request = more;
            }
        }
        check(request)?;
    }

    #[test]
    fn protobuf(operation: Index, bytes in prop::collection::vec(prop_oneof![0..40u8, any::<u8>()], 0..24)) {
        let mut request = operation.get(OPERATIONS).request();
        if request.merge_protobuf(&bytes).is_ok() {
            check(request)?;
        }
    }

    #[test]
    fn times_and_positions_read_back_as_they_are_written(time in TEXTS, position in "p?(_[0-9]{0,11}\\.?[0-9]{0,21}){0,3}") {
        if let Ok(time) = time.parse::<Time>() {
            prop_assert_eq!(time.to_string().parse(), Ok(time));
        }
        if let Ok(position) = position.parse::<Position>() {
            prop_assert_eq!(position.to_string().parse(), Ok(position));
        }
    }
}
