//! The columns of each kind of sheet. Import and export both follow these tables.

use grantbook_schema::json::Enumeration;
use grantbook_schema::v1::{Anchor, Effective, SeatModel, Service, Source, SubjectKind};

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Kind {
    Subjects,
    Licenses,
    Orders,
}

/// The words of one of the schema's enums.
pub type Vocabulary = &'static [(i32, &'static str)];

/// What the cells of a column hold.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Form {
    Id,
    /// The id of a definition, or its name.
    Reference(Referent),
    Text,
    /// One of the schema's lower-case words, however it is capitalised or spaced.
    Word(Vocabulary),
    Words(Vocabulary),
    Texts,
    /// An amount of the row's feature.
    Quantity,
    /// A quantity that is always whole.
    Count,
    Whole,
    Seconds,
    Flag,
    Time,
    /// The unit of a reset, which can say how many of them too.
    Period,
    /// NAME=VALUE pairs, or a JSON object.
    Pairs,
    /// Pairs of a device's id and its type.
    Devices,
    /// Pairs of a language and a text, or one text alone.
    Description,
    Status,
    /// The order that a license came from.
    SourceOrder,
    /// Whether a license came from a provisioning list.
    Provisioned,
    /// How the licenses of an order's item stand.
    LicenseStates,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Referent {
    Feature,
    Product,
    DeviceType,
}

pub struct Column {
    pub name: &'static str,
    /// Its field in the request, with dots between the levels. One that starts with `*.` is in the repeated part.
    path: &'static str,
    pub form: Form,
    aliases: &'static [&'static str],
}

const fn column(name: &'static str, path: &'static str, form: Form, aliases: &'static [&'static str]) -> Column {
    Column { name, path, form, aliases }
}

const fn plain(name: &'static str, form: Form) -> Column {
    column(name, name, form, &[])
}

/// `first_use` is only for a budget.
const LICENSE_ANCHORS: Vocabulary = &[(Anchor::Start as i32, "start"), (Anchor::Calendar as i32, "calendar")];

const TENANT: Column = column("tenant", "tenant", Form::Id, &["tenant_id", "customer", "customer_id"]);

const SUBJECTS: &[Column] = &[
    TENANT,
    column("id", "id", Form::Id, &["subject", "subject_id", "user", "user_id", "username"]),
    plain("kind", Form::Word(SubjectKind::NAMES)),
    column("name", "name", Form::Text, &["full_name", "display_name"]),
    column("groups", "groups", Form::Texts, &["group"]),
    plain("node", Form::Id),
    plain("profile", Form::Id),
    plain("source", Form::Word(Source::NAMES)),
    plain("sync_source", Form::Id),
    column("services", "services", Form::Words(Service::NAMES), &["service"]),
    column("device_id", "*.id", Form::Id, &["device", "device_name"]),
    column("device_type", "*.type", Form::Reference(Referent::DeviceType), &[]),
    plain("devices", Form::Devices),
];

const LICENSES: &[Column] = &[
    TENANT,
    column("id", "id", Form::Id, &["license", "license_id", "licence", "licence_id"]),
    plain("feature", Form::Reference(Referent::Feature)),
    column("quantity", "quantity", Form::Quantity, &["qty", "amount"]),
    plain("unlimited", Form::Flag),
    plain("value", Form::Text),
    plain("enforce", Form::Flag),
    plain("priority", Form::Whole),
    plain("entitlement", Form::Id),
    column("starts_at", "starts_at", Form::Time, &["start", "starts", "start_date", "valid_from"]),
    column("ends_at", "ends_at", Form::Time, &["end", "ends", "end_date", "expires", "expires_at", "expiry"]),
    column("conditions_string", "conditions.string", Form::Text, &[]),
    column("conditions_path", "conditions.path", Form::Text, &[]),
    column("conditions_geo", "conditions.geo", Form::Texts, &[]),
    column("reset_unit", "reset.unit", Form::Period, &["reset"]),
    column("reset_every", "reset.every", Form::Whole, &[]),
    column("reset_anchor", "reset.anchor", Form::Word(LICENSE_ANCHORS), &[]),
    column("reset_rollover_max", "reset.rollover_max", Form::Quantity, &["rollover_max"]),
    column("seats_model", "seats.model", Form::Word(SeatModel::NAMES), &[]),
    column("seats_holder", "seats.holder", Form::Word(SubjectKind::NAMES), &[]),
    column("seats_lease_seconds", "seats.lease_seconds", Form::Seconds, &[]),
    column("seats_offline_seconds", "seats.offline_seconds", Form::Seconds, &[]),
    plain("description", Form::Description),
    plain("status", Form::Status),
    plain("order", Form::SourceOrder),
    plain("provisioned", Form::Provisioned),
    plain("overage_max", Form::Quantity),
    plain("reference", Form::Id),
    plain("note", Form::Text),
];

const ORDERS: &[Column] = &[
    TENANT,
    column("id", "id", Form::Id, &["order", "order_id"]),
    column("placed_at", "placed_at", Form::Time, &["date", "order_date", "placed"]),
    plain("external_id", Form::Id),
    plain("entitlement", Form::Id),
    plain("properties", Form::Pairs),
    column("product", "*.product", Form::Reference(Referent::Product), &["product_id"]),
    column("quantity", "*.quantity", Form::Count, &["qty"]),
    column("item_external_id", "*.external_id", Form::Id, &[]),
    column("item_properties", "*.properties", Form::Pairs, &[]),
    plain("status", Form::Status),
    column("item_licenses", "*.licenses", Form::LicenseStates, &[]),
    column("product_version", "*.product_version", Form::Whole, &[]),
    plain("amended_at", Form::Time),
    column("cancels_at", "pending.cancels_at", Form::Time, &[]),
    column("pending_effective", "pending.effective", Form::Word(Effective::NAMES), &[]),
    column("subscription_status", "subscription.status", Form::Text, &[]),
];

impl Column {
    /// Whether it belongs to one device of a subject, or to one item of an order.
    pub fn is_repeated(&self) -> bool {
        self.path.starts_with("*.")
    }

    /// The names that lead to its field, from the request or, if it is repeated, from its entry.
    pub fn path(&self) -> impl Iterator<Item = &'static str> {
        self.path.trim_start_matches("*.").split('.')
    }

    pub fn has_title(&self, title: &str) -> bool {
        same_title(self.name, title) || self.aliases.iter().any(|alias| same_title(alias, title))
    }
}

impl Kind {
    pub(crate) fn columns(self) -> &'static [Column] {
        match self {
            Self::Subjects => SUBJECTS,
            Self::Licenses => LICENSES,
            Self::Orders => ORDERS,
        }
    }

    /// The columns that a file must have, beside the tenant.
    pub(crate) fn required(self) -> &'static [&'static str] {
        match self {
            Self::Subjects => &["id"],
            Self::Licenses => &["feature"],
            Self::Orders => &["id", "product"],
        }
    }

    /// The list that has one entry for each row with the same id.
    pub(crate) fn repeated(self) -> Option<&'static str> {
        match self {
            Self::Subjects => Some("devices"),
            Self::Licenses => None,
            Self::Orders => Some("items"),
        }
    }

    /// Its command in a batch.
    pub(crate) fn command(self) -> &'static str {
        match self {
            Self::Subjects => "put_subject",
            Self::Licenses => "grant",
            Self::Orders => "order",
        }
    }

    pub(crate) fn column_titled(self, title: &str) -> Option<&'static Column> {
        self.columns().iter().find(|column| column.has_title(title))
    }
}

/// Whether two titles differ only in case, spaces and punctuation.
pub fn same_title(one: &str, other: &str) -> bool {
    letters_of(one).eq(letters_of(other))
}

fn letters_of(title: &str) -> impl Iterator<Item = char> {
    title.chars().filter(|letter| letter.is_alphanumeric()).flat_map(char::to_lowercase)
}
