//! The versions of what is stored: the formats of the log, and the shapes of messages.

/// The stored format that every release can read.
pub const FIRST_FORMAT: u32 = 1;

/// The newest stored format that this release can read and write.
pub const NEWEST_FORMAT: u32 = 2;

/// A public or stored message. A cache of such messages can be kept for as long as their shapes stay the same.
pub trait Shaped {
    /// A hash of its field numbers and types, and of those of all messages inside it.
    const SHAPE: u64;
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::v1::event::Kind;
    use crate::v1::*;
    use crate::{Quantity, Request};

    #[test]
    fn an_event_needs_the_format_that_brought_it() {
        assert_eq!(Kind::Consumed(Consumed::default()).format(), FIRST_FORMAT);
        assert_eq!(Kind::FormatSwitched(FormatSwitched::default()).format(), 2);
    }

    #[test]
    fn an_old_event_needs_a_newer_format_only_when_it_sets_a_newer_field() {
        let plain = Refused { feature: Some("calls".to_owned()), ..Default::default() };
        let with_subject = Refused { subject: Some("ana".to_owned()), ..plain.clone() };
        let with_quantity = Refused { quantity: Some(Quantity::ZERO), ..plain.clone() };
        assert_eq!(Kind::Refused(plain).format(), FIRST_FORMAT);
        assert_eq!(Kind::Refused(with_subject).format(), 2);
        assert_eq!(Kind::Refused(with_quantity).format(), 2);
    }

    #[test]
    fn a_request_needs_a_newer_format_only_for_a_newer_field_or_value() {
        let cancel = |effective: Effective| CancelOrderRequest { effective: effective.into(), ..Default::default() };
        assert_eq!(Request::from(cancel(Effective::Now)).format(), FIRST_FORMAT);
        assert_eq!(Request::from(cancel(Effective::PeriodEnd)).format(), 2);

        let items = vec![OrderItem { product_version: Some(1), ..Default::default() }];
        assert_eq!(Request::from(PlaceOrderRequest { items, ..Default::default() }).format(), 2);
    }

    #[test]
    fn a_shape_depends_on_numbers_and_types_alone() {
        // Each of the first two is one string, numbered 1. The third has another.
        assert_eq!(Removed::SHAPE, OrderChanged::SHAPE);
        assert_ne!(OrderChanged::SHAPE, LicenseMoved::SHAPE);
    }

    #[test]
    fn a_webhook_can_ask_for_these_events() {
        let expected = "consumed refused license_granted license_ended order_placed tenant_saved entitlement_saved \
            reversed hold_placed hold_settled usage_carried license_suspended license_resumed license_moved \
            license_renewed order_amended order_renewed order_cancelled entitlement_removed subject_saved \
            subject_removed lease_taken lease_renewed lease_released seat_reserved seat_unreserved provisioned \
            agreement_covered benefit_progressed benefit_claimed service_requested agreement_exhausted \
            threshold_passed license_started license_expiring license_expired erased tenant_removed \
            license_rescheduled license_restored holds_moved order_suspended order_resumed order_change_scheduled \
            order_change_withdrawn subscription_reported dispute_reported partly_reversed hold_extended budget_saved \
            budget_removed allocation_saved allocation_removed";
        assert_eq!(Kind::TENANT_EVENTS.join(" "), expected);
    }
}
