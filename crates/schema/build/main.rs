//! Turns proto/ into Rust types, their JSON and validation, the table of operations, and the OpenAPI document.

mod enums;
mod marks;
mod messages;
mod openapi;
mod operations;

use std::error::Error;
use std::path::{Path, PathBuf};
use std::{env, fs};

use prost::Message;

fn main() -> Result<(), Box<dyn Error>> {
    println!("cargo::rerun-if-changed=proto");
    let out = PathBuf::from(env::var("OUT_DIR")?);

    let mut compiler = protox::Compiler::new(["proto"])?;
    compiler.include_source_info(true).include_imports(true);
    compiler.open_files(protos_in(Path::new("proto"))?).map_err(|error| format!("{error:?}"))?;
    let pool = compiler.descriptor_pool();

    prost_build::Config::new()
        .btree_map(["."])
        .bytes([".grantbook.stored.v1"])
        .extern_path(".google.protobuf.Timestamp", "crate::Time")
        .extern_path(".grantbook.v1.Quantity", "crate::Quantity")
        .extern_path(".grantbook.v1.Json", "crate::Json")
        .enum_attribute(".", "#[allow(clippy::large_enum_variant)]")
        .compile_fds(compiler.file_descriptor_set())?;

    let operations = operations::all(&pool);
    let inbound =
        marks::derived_messages(&pool).filter(|message| marks::option(&pool, &message.options(), "inbound").is_some());
    let inputs = marks::reachable(operations.iter().map(|operation| operation.method.input()).chain(inbound));
    let code = [enums::code(&pool), messages::code(&pool, &inputs), operations::code(&pool, &operations)];
    fs::write(out.join("derived.rs"), code.concat())?;
    fs::write(out.join("openapi.json"), openapi::document(&pool, &operations, &inputs).to_string())?;

    // Reflection shows clients the public service alone.
    let mut public = protox::Compiler::new(["proto"])?;
    public.include_imports(true).open_file("grantbook/v1/service.proto").map_err(|error| format!("{error:?}"))?;
    fs::write(out.join("descriptors.bin"), public.encode_file_descriptor_set())?;

    let mut shapes = compiler.file_descriptor_set();
    shapes.file.iter_mut().for_each(|file| file.source_code_info = None);
    println!("cargo::rustc-env=SCHEMA_DIGEST={}", &blake3::hash(&shapes.encode_to_vec()).to_hex()[..16]);
    Ok(())
}

fn protos_in(directory: &Path) -> std::io::Result<Vec<PathBuf>> {
    let mut found = Vec::new();
    for entry in fs::read_dir(directory)? {
        let path = entry?.path();
        if path.is_dir() {
            found.extend(protos_in(&path)?);
        } else if path.extension().is_some_and(|extension| extension == "proto") {
            found.push(path);
        }
    }
    found.sort();
    Ok(found)
}
