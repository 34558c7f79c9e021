use grantbook_schema::v1::{Refused, event};
use serde_json::json;

use crate::story::Story;

#[test]
fn a_page_of_large_events_ends_early_and_the_next_goes_on() {
    let mut story = Story::new();
    for _ in 0..70 {
        story.given_event(event::Kind::Refused(Refused { detail: "x".repeat(200_000), ..Refused::default() }));
    }
    let first = story.given("list_events", json!({}));
    let second = story.when("list_events", json!({"cursor": first["next_cursor"]})).then(json!({"next_cursor": null}));
    // The 42nd takes a page past 8 MiB.
    assert_eq!([&first, &second].map(|page| page["items"].as_array().unwrap().len()), [42, 28]);
}
