//! The columns of each kind of sheet. Import and export both follow these tables.

use crate::Kind;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Form {
    Text,
    /// One of the schema's lower-case words, however it is capitalised or spaced.
    Word,
    Quantity,
    Whole,
    Flag,
    Time,
    Texts,
    Words,
    /// NAME=VALUE pairs, or a JSON object.
    Pairs,
    /// Exported for the reader's sake. It is never sent.
    Note,
}

#[derive(Clone, Copy)]
pub struct Column {
    pub name: &'static str,
    /// Its field in the request, with dots between the levels. One that starts with `*.` is in the repeated part.
    pub path: &'static str,
    pub form: Form,
    aliases: &'static [&'static str],
}

const fn column(name: &'static str, path: &'static str, form: Form, aliases: &'static [&'static str]) -> Column {
    Column { name, path, form, aliases }
}

const fn plain(name: &'static str, form: Form) -> Column {
    column(name, name, form, &[])
}

const TENANT: Column = column("tenant", "tenant", Form::Text, &["tenant_id", "customer", "customer_id"]);

const SUBJECTS: &[Column] = &[
    TENANT,
    column("id", "id", Form::Text, &["subject", "subject_id", "user", "user_id", "username"]),
    plain("kind", Form::Word),
    column("name", "name", Form::Text, &["full_name", "display_name"]),
    column("groups", "groups", Form::Texts, &["group"]),
    plain("node", Form::Text),
    plain("profile", Form::Text),
    plain("source", Form::Word),
    plain("sync_source", Form::Text),
    column("services", "services", Form::Words, &["service"]),
    column("device_id", "*.id", Form::Text, &["device", "device_name"]),
    column("device_type", "*.type", Form::Text, &[]),
    plain("devices", Form::Pairs),
];

const LICENSES: &[Column] = &[
    TENANT,
    column("id", "id", Form::Text, &["license", "license_id", "licence", "licence_id"]),
    plain("feature", Form::Text),
    column("quantity", "quantity", Form::Quantity, &["qty", "amount"]),
    plain("unlimited", Form::Flag),
    plain("value", Form::Text),
    plain("enforce", Form::Flag),
    plain("priority", Form::Whole),
    plain("entitlement", Form::Text),
    column("starts_at", "starts_at", Form::Time, &["start", "starts", "start_date", "valid_from"]),
    column("ends_at", "ends_at", Form::Time, &["end", "ends", "end_date", "expires", "expires_at", "expiry"]),
    column("conditions_string", "conditions.string", Form::Text, &[]),
    column("conditions_path", "conditions.path", Form::Text, &[]),
    column("conditions_geo", "conditions.geo", Form::Texts, &[]),
    column("reset_unit", "reset.unit", Form::Word, &["reset"]),
    column("reset_every", "reset.every", Form::Whole, &[]),
    column("reset_anchor", "reset.anchor", Form::Word, &[]),
    column("reset_rollover_max", "reset.rollover_max", Form::Quantity, &["rollover_max"]),
    column("seats_model", "seats.model", Form::Word, &[]),
    column("seats_holder", "seats.holder", Form::Word, &[]),
    column("seats_lease_seconds", "seats.lease_seconds", Form::Whole, &[]),
    column("seats_offline_seconds", "seats.offline_seconds", Form::Whole, &[]),
    plain("description", Form::Pairs),
    plain("status", Form::Note),
    plain("order", Form::Note),
    plain("provisioned", Form::Note),
];

const ORDERS: &[Column] = &[
    TENANT,
    column("id", "id", Form::Text, &["order", "order_id"]),
    column("placed_at", "placed_at", Form::Time, &["date", "order_date", "placed"]),
    plain("external_id", Form::Text),
    plain("entitlement", Form::Text),
    plain("properties", Form::Pairs),
    column("product", "*.product", Form::Text, &["product_id"]),
    column("quantity", "*.quantity", Form::Quantity, &["qty"]),
    column("item_external_id", "*.external_id", Form::Text, &[]),
    column("item_properties", "*.properties", Form::Pairs, &[]),
    plain("status", Form::Note),
];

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

    pub(crate) fn column_titled(self, title: &str) -> Option<Column> {
        let is_it = |name: &&str| same_title(name, title);
        self.columns().iter().find(|column| is_it(&column.name) || column.aliases.iter().any(is_it)).copied()
    }
}

/// Whether two titles differ only in case, spaces and punctuation.
pub fn same_title(one: &str, other: &str) -> bool {
    fn letters(title: &str) -> impl Iterator<Item = char> {
        title.chars().filter(|letter| letter.is_alphanumeric()).flat_map(char::to_lowercase)
    }
    letters(one).eq(letters(other))
}
