//! The methods of the services, each with what its route says.

use prost_reflect::{
    DescriptorPool, DynamicMessage, FieldDescriptor, Kind, MessageDescriptor, MethodDescriptor, Value,
};

use super::fields::{is_single, json_fields, json_name, nested, value_kind};
use super::meanings::Meaning;
use super::options;

/// A path with this parameter runs in that tenant's stream.
const TENANT_PARAMETER: &str = "tenant";

pub struct Operation {
    pub method: MethodDescriptor,
    route: DynamicMessage,
}

pub struct HttpRoute {
    pub method: String,
    pub path: String,
}

/// A field that a query string can set.
pub struct QueryField {
    /// That of a nested message's field is `outer.inner`.
    pub name: String,
    pub field: FieldDescriptor,
}

/// Every method but those that answer with a stream, which are served by hand.
pub fn read_all(pool: &DescriptorPool) -> Vec<Operation> {
    let mut operations = Vec::new();
    for service in pool.services() {
        for method in service.methods() {
            if method.is_server_streaming() {
                continue;
            }
            let Some(route) = options::route(&method) else {
                panic!("{} needs a route", method.name());
            };
            operations.push(Operation { method, route });
        }
    }
    operations
}

impl Operation {
    pub fn name(&self) -> &str {
        self.method.name()
    }

    pub fn input(&self) -> MessageDescriptor {
        self.method.input()
    }

    pub fn output(&self) -> MessageDescriptor {
        self.method.output()
    }

    /// Empty for a step, which only nodes call.
    pub fn http_routes(&self) -> Vec<HttpRoute> {
        let mut routes = Vec::new();
        for value in self.list("http") {
            let Some((method, path)) = value.as_str().and_then(|text| text.split_once(' ')) else {
                panic!("each http of {} must be a method and a path", self.name());
            };
            routes.push(HttpRoute { method: method.to_owned(), path: path.to_owned() });
        }
        routes
    }

    /// The rights of which a caller needs one, as JSON spells them.
    pub fn rights(&self) -> Vec<String> {
        let declared = self.method.parent_pool().get_enum_by_name("grantbook.v1.Right").expect("in options.proto");
        let mut rights = Vec::new();
        for value in self.list("right") {
            let right = value.as_enum_number().and_then(|number| declared.get_value(number));
            rights.push(options::spelling(&right.expect("a route lists values of Right")));
        }
        rights
    }

    pub fn reads(&self) -> bool {
        self.has("reads") || self.http_routes().first().is_some_and(|route| route.method == "GET")
    }

    /// The fields that the path sets, in its order.
    pub fn path_fields(&self) -> Vec<String> {
        let routes = self.http_routes();
        let Some(route) = routes.first() else {
            return Vec::new();
        };
        let parameters = route.path.split('/').filter_map(|segment| segment.strip_prefix('{')?.strip_suffix('}'));
        parameters.map(str::to_owned).collect()
    }

    pub fn query_fields(&self) -> Vec<QueryField> {
        let in_path = self.path_fields();
        let mut found = Vec::new();
        for field in json_fields(&self.input()) {
            let name = json_name(&field);
            if !is_single(&field) || in_path.contains(&name) {
                continue;
            }
            let Some(message) = nested(&field) else {
                found.push(QueryField { name, field });
                continue;
            };
            for inner in json_fields(&message) {
                if is_single(&inner) && nested(&inner).is_none() {
                    found.push(QueryField { name: format!("{name}.{}", json_name(&inner)), field: inner });
                }
            }
        }
        found
    }

    /// The maps of texts in a read, whose entries a query string can set.
    pub fn query_maps(&self) -> Vec<FieldDescriptor> {
        if !self.reads() {
            return Vec::new();
        }
        self.input().fields().filter(|field| field.is_map() && value_kind(field) == Kind::String).collect()
    }

    /// The field that the path's `{tenant}` sets.
    pub fn tenant_in_path(&self) -> Option<FieldDescriptor> {
        if !self.path_fields().iter().any(|name| name == TENANT_PARAMETER) {
            return None;
        }
        self.input().get_field_by_name(TENANT_PARAMETER)
    }

    /// The field that says whose rows the operation runs on.
    pub fn owner_field(&self) -> Option<FieldDescriptor> {
        self.tenant_in_path().or_else(|| Meaning::Owner.field_in(&self.input()))
    }

    /// Whether the route sets this field of `Route`.
    pub fn has(&self, name: &str) -> bool {
        self.route.has_field_by_name(name)
    }

    /// A string of the route. Empty if it is not set.
    pub fn text(&self, name: &str) -> String {
        self.value(name).as_str().expect("a string of Route").to_owned()
    }

    fn list(&self, name: &str) -> Vec<Value> {
        self.value(name).as_list().expect("a list of Route").to_vec()
    }

    fn value(&self, name: &str) -> Value {
        let Some(value) = self.route.get_field_by_name(name) else {
            panic!("Route in options.proto has no field {name}");
        };
        value.into_owned()
    }
}
