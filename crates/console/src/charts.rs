//! Drawings, in SVG. Their sizes are attributes, because the content security policy allows no inline style.

use grantbook_schema::v1::Balance;
use grantbook_schema::{Quantity, Time};
use maud::{Markup, html};

use crate::widgets::number;

fn float(quantity: Quantity) -> f64 {
    quantity.to_string().parse().unwrap_or_default()
}

/// A share of a whole, from 0 to 100.
fn share(part: f64, whole: f64) -> f64 {
    if whole > 0.0 { ((part / whole).clamp(0.0, 1.0) * 10_000.0).round() / 100.0 } else { 0.0 }
}

fn day(time: Time, span_seconds: i64) -> String {
    time.utc()
        .format(if span_seconds > 300 * 86_400 {
            "%-d %b %Y"
        } else if span_seconds > 2 * 86_400 {
            "%-d %b"
        } else {
            "%H:%M"
        })
        .to_string()
}

/// A bar with stretches on it, each a class, a start and a width in percent.
fn track(label: &str, stretches: &[(&str, f64, f64)]) -> Markup {
    html! {
        svg .track role="img" aria-label=(label) {
            @for (class, start, width) in stretches { rect class=(class) x={(start) "%"} width={(width) "%"} height="100%" {} }
        }
    }
}

pub fn proportion(part: u64, whole: u64) -> Markup {
    track(&format!("{part} of {whole}"), &[("fill", 0.0, share(part as f64, whole as f64))])
}

pub fn balance(balance: &Balance) -> Markup {
    let (granted, percent) = (float(balance.granted()), balance.used().percent_of(balance.granted()));
    let (used, held) = (share(float(balance.used()), granted), share(float(balance.held()), granted));
    let tone = match percent {
        100.. => "fill bad",
        80.. => "fill warn",
        _ => "fill",
    };
    if balance.unlimited {
        track("No limit", &[])
    } else {
        track(&format!("{percent}% used"), &[(tone, 0.0, used), ("fill held", used, held)])
    }
}

/// A window of time, within the span that a whole table shows.
pub fn window(start: Time, end: Option<Time>, span: (Time, Time), now: Time, counts: bool) -> Markup {
    let place = |time: Time| share(time.seconds_since(span.0) as f64, span.1.seconds_since(span.0) as f64);
    let width = (end.map_or(100.0, place) - place(start)).max(0.8);
    let label = end.map_or_else(|| format!("From {start}, with no end"), |end| format!("From {start} to {end}"));
    track(&label, &[(if counts { "fill" } else { "fill off" }, place(start), width), ("now", place(now), 0.7)])
}

/// What was left at each instant, or what was used if there is no limit.
pub fn burn_down(points: &[(Time, Option<&Balance>)]) -> Markup {
    let is_unlimited = points.last().is_some_and(|(_, balance)| balance.is_some_and(|balance| balance.unlimited));
    let value = |balance: &Balance| if is_unlimited { balance.used() } else { balance.remaining() };
    let top = points
        .iter()
        .filter_map(|(_, balance)| *balance)
        .map(|balance| if is_unlimited { balance.used() } else { balance.granted() })
        .max()
        .unwrap_or_default();
    let place = |(index, (_, balance)): (usize, &(Time, Option<&Balance>))| {
        let height = share(balance.map_or(0.0, |balance| float(value(balance))), float(top));
        format!("{},{:.2}", share(index as f64, points.len() as f64 - 1.0), 99.0 - height * 0.98)
    };
    let line = points.iter().enumerate().map(place).collect::<Vec<_>>().join(" ");
    let (Some((first, _)), Some((last, _))) = (points.first(), points.last()) else { return html! {} };
    let (span, what) = (last.seconds_since(*first), if is_unlimited { "used" } else { "left" });
    html! {
        figure .chart {
            svg viewBox="0 0 100 100" preserveAspectRatio="none" role="img" aria-label={"What was " (what) " from " (first) " to " (last)} {
                polygon .area points={"0,100 " (line) " 100,100"} {}
                polyline .line points=(line) {}
            }
            figcaption { span { (day(*first, span)) } span { "what was " (what) } span { (day(*last, span)) } }
        }
    }
}

/// One column for each minute, of what was done and what was refused.
pub fn columns(minutes: &[(u64, u64)], slots: usize) -> Markup {
    let top = minutes.iter().map(|(done, refused)| done + refused).max().unwrap_or(0);
    let height = |count: u64| share(count as f64, top as f64).max(if count > 0 { 2.0 } else { 0.0 });
    html! {
        figure .chart {
            svg viewBox={"0 0 " (slots) " 100"} preserveAspectRatio="none" role="img" aria-label="Commands and checks in each minute" {
                @for (slot, (done, refused)) in (slots - minutes.len()..).zip(minutes) {
                    rect .fill x=(slot) width="0.8" y=(100.0 - height(done + refused)) height=(height(done + refused)) {}
                    rect .fill .bad x=(slot) width="0.8" y=(100.0 - height(*refused)) height=(height(*refused)) {}
                }
            }
            figcaption { span { (slots) " minutes ago" } span { "at most " (number(top)) " a minute" } span { "now" } }
        }
    }
}
