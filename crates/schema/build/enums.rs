//! Generates the JSON spelling of enums, and the HTTP status of each error code.

use prost_reflect::DescriptorPool;

use crate::marks::{PACKAGE, option, spelling};

pub fn code(pool: &DescriptorPool) -> String {
    let mut code = String::new();
    for declared in pool.all_enums().filter(|declared| declared.package_name() == PACKAGE) {
        let values = declared.values().filter(|value| value.number() != 0);
        let names: String = values.map(|value| format!("({}, {:?}),", value.number(), spelling(&value))).collect();
        code += &format!(
            "impl json::Enumeration for v1::{} {{ const NAMES: &[(i32, &str)] = &[{names}]; }}\n",
            declared.name()
        );
    }
    let codes = pool.get_enum_by_name("grantbook.v1.Code").expect("declared in problem.proto");
    let statuses: String = codes
        .values()
        .filter_map(|value| Some(format!("{} => {},", value.number(), option(pool, &value.options(), "status")?)))
        .collect();
    code + &format!(
        "impl v1::Code {{
            /// The HTTP status that goes with this code.
            pub fn status(self) -> u32 {{ match self as i32 {{ {statuses} _ => 500 }} }}
        }}\n"
    )
}
