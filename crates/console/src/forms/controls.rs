//! Draws a form's inputs, with what was typed and what is wrong with it.

use maud::{Markup, html};

use super::choices::{Choices, Source};
use super::inputs::{Input, Kind, Mistake, Need, each, rows_of};
use super::{EDIT, STEP};
use crate::visit::{Fields, Visit};
use crate::widgets::sentence;

pub struct Controls<'a> {
    typed: &'a Fields,
    mistake: Option<&'a Mistake>,
    choices: Vec<(Source, Choices)>,
}

fn source_of(input: &Input) -> Option<Source> {
    if let Kind::One(source) | Kind::Suggested(source) | Kind::Many(source) | Kind::Counts(source) = input.kind {
        Some(source)
    } else {
        None
    }
}

impl<'a> Controls<'a> {
    pub async fn new(
        visit: &Visit<'_>,
        inputs: &'static [&'static [Input]],
        typed: &'a Fields,
        mistake: Option<&'a Mistake>,
    ) -> Self {
        let nested = each(inputs).flat_map(|input| each(if let Kind::Rows(inner) = input.kind { inner } else { &[] }));
        let (sources, mut choices): (Vec<Source>, Vec<(Source, Choices)>) =
            (each(inputs).chain(nested).filter_map(source_of).collect(), Vec::new());
        for source in sources {
            if choices.iter().all(|(known, _)| *known != source) {
                choices.push((source, source.load(visit, typed).await));
            }
        }
        Self { typed, mistake, choices }
    }

    pub fn draw(&self, inputs: &'static [&'static [Input]], prefix: &str) -> Markup {
        let (rare, common): (Vec<&Input>, Vec<&Input>) = each(inputs).partition(|input| input.need == Need::Rare);
        let matters = |input: &&Input| {
            let name = format!("{prefix}{}", input.path);
            let is_set =
                self.typed.given(&name).is_some() && !["priority", "combine", "decimals"].contains(&input.path);
            self.mistake.is_some_and(|(wrong, _)| *wrong == name) || is_set != matches!(input.kind, Kind::Flag(true))
        };
        html! {
            .fields { @for input in common { (self.field(input, prefix)) } }
            @if !rare.is_empty() {
                details open[rare.iter().any(matters)] { summary { "More options" } .fields { @for input in &rare { (self.field(input, prefix)) } } }
            }
        }
    }

    fn field(&self, input: &Input, prefix: &str) -> Markup {
        let name = format!("{prefix}{}", input.path);
        let (id, about) = (format!("input-{name}"), format!("about-{name}"));
        let error = self.mistake.filter(|(wrong, _)| *wrong == name).map(|(_, why)| sentence(why));
        let notes = html! { div id=(about) { @if let Some(error) = &error { p .error { (error) } } @if !input.hint.is_empty() { p .hint { (input.hint) } } } };
        let none = Choices::default();
        let choices = self
            .choices
            .iter()
            .find(|(source, _)| Some(*source) == source_of(input))
            .map_or(&none, |(_, choices)| choices);
        // What is set must stay on offer, or saving would drop it.
        let offered = |set: Vec<&str>| {
            let unlisted = set
                .into_iter()
                .filter(|value| !value.is_empty() && choices.items.iter().all(|(known, _)| known != value));
            choices
                .items
                .iter()
                .cloned()
                .chain(unlisted.map(|value| (value.to_owned(), value.to_owned())))
                .collect::<Vec<_>>()
        };
        let (value, invalid) = (self.typed.get(&name), error.as_ref().map(|_| "true"));
        let (is_required, is_fixed) = (
            matches!(input.need, Need::Key | Need::Required),
            input.need == Need::Key && self.typed.given(EDIT).is_some(),
        );
        let label = html! { label for=(id) { (input.label) @if input.need == Need::Optional && !matches!(input.kind, Kind::Flag(_)) { span .faint { " optional" } } } };
        html! {
            @match input.kind {
                Kind::Rows(inner) => fieldset .wide aria-describedby=(about) { legend { (input.label) } (self.rows(inner, &name)) (notes) },
                Kind::Many(_) => fieldset .wide aria-describedby=(about) {
                    legend { (input.label) }
                    .options { @for (choice, label) in offered(self.typed.all(&name).collect()) {
                        label .check { input type="checkbox" name=(name) value=(choice) checked[self.typed.all(&name).any(|set| set == choice)]; (label) }
                    } }
                    (notes)
                },
                Kind::Counts(_) => fieldset .wide aria-describedby=(about) {
                    legend { (input.label) }
                    @let set = self.typed.0.iter().filter_map(|(known, _)| known.strip_prefix(&name)?.strip_prefix('.')).collect();
                    .options { @for (choice, label) in offered(set) {
                        label .count { input name={(name) "." (choice)} value=(self.typed.get(&format!("{name}.{choice}"))) inputmode="numeric"; (label) }
                    } }
                    (notes)
                },
                Kind::Flag(_) => .field .flag {
                    label .check { input id=(id) type="checkbox" name=(name) checked[!value.is_empty()] aria-describedby=(about); (input.label) }
                    (notes)
                },
                Kind::Pairs | Kind::Code | Kind::Json => .field .wide {
                    (label)
                    textarea id=(id) name=(name) rows=((value.lines().count() + 2).min(26)) spellcheck="false" aria-required=(is_required)
                        aria-invalid=[invalid] autofocus[invalid.is_some()] aria-describedby=(about) { (value) }
                    (notes)
                },
                Kind::One(_) if choices.is_complete && !choices.items.is_empty() => .field {
                    (label)
                    select id=(id) name=(name) aria-required=(is_required) aria-invalid=[invalid] autofocus[invalid.is_some()] aria-describedby=(about) {
                        option value="" { @if is_required { "Choose…" } @else { (choices.blank.as_deref().unwrap_or("—")) } }
                        @for (choice, label) in offered(vec![value]) { option value=(choice) selected[choice == value] { (label) } }
                    }
                    (notes)
                },
                _ => .field {
                    (label)
                    @let is_time = matches!(input.kind, Kind::Time);
                    input id=(id) name=(name) value=(value) type=(if is_time { "datetime-local" } else { "text" }) step=[is_time.then_some("1")]
                        inputmode=[matches!(input.kind, Kind::Whole).then_some("numeric")] list=[(!choices.items.is_empty()).then(|| format!("list-{name}"))]
                        placeholder=[&choices.blank] readonly[is_fixed] autocomplete="off" aria-required=(is_required) aria-invalid=[invalid] autofocus[invalid.is_some()] aria-describedby=(about);
                    @if !choices.items.is_empty() { datalist id={"list-" (name)} { @for (choice, label) in &choices.items { option value=(choice) { (label) } } } }
                    (notes)
                },
            }
        }
    }

    fn rows(&self, inputs: &'static [&'static [Input]], name: &str) -> Markup {
        html! {
            @for (index, row) in rows_of(self.typed, name).iter().enumerate() {
                .row role="group" aria-label={"Row " (index + 1)} {
                    input type="hidden" name={(row) "_"};
                    (self.draw(inputs, row))
                    button .action .danger formnovalidate name=(STEP) value={"remove " (row)} { "Remove" span .hidden { " row " (index + 1) } }
                }
            }
            button .small formnovalidate name=(STEP) value={"add " (name)} { "Add a row" }
        }
    }
}
