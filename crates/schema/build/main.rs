//! Turns proto/ into Rust types, their JSON and validation, the table of operations, and the OpenAPI document.
//!
//! `schema` reads the protos and their options. `rust` and `openapi` each write one output from it. A proto that breaks
//! a rule of the generator fails the build with a panic that names the remedy.

mod openapi;
mod rust;
mod schema;

use std::error::Error;
use std::path::{Path, PathBuf};
use std::{env, fs, io};

use protox::Compiler;

use crate::schema::Schema;

const PROTO_DIRECTORY: &str = "proto";

fn main() -> Result<(), Box<dyn Error>> {
    println!("cargo::rerun-if-changed={PROTO_DIRECTORY}");
    let out = PathBuf::from(env::var("OUT_DIR")?);

    let compiler = compile_all_protos()?;
    write_prost_types(&compiler)?;

    let schema = Schema::new(compiler.descriptor_pool());
    let derived: syn::File = syn::parse2(rust::generate(&schema))?;
    fs::write(out.join("derived.rs"), prettyplease::unparse(&derived))?;
    fs::write(out.join("openapi.json"), openapi::document(&schema).to_string())?;
    fs::write(out.join("descriptors.bin"), public_descriptors()?)?;
    Ok(())
}

fn compile_all_protos() -> Result<Compiler, Box<dyn Error>> {
    let mut compiler = Compiler::new([PROTO_DIRECTORY])?;
    compiler.include_source_info(true);
    compiler.include_imports(true);
    let files = protos_in(Path::new(PROTO_DIRECTORY))?;
    compiler.open_files(files).map_err(|error| format!("{error:?}"))?;
    Ok(compiler)
}

fn write_prost_types(compiler: &Compiler) -> io::Result<()> {
    let mut config = prost_build::Config::new();
    config.btree_map(["."]);
    config.bytes([format!(".{}", schema::STORED_PACKAGE)]);
    config.enum_attribute(".", "#[allow(clippy::large_enum_variant)]");
    for (proto_name, rust_name) in schema::HAND_WRITTEN {
        config.extern_path(format!(".{proto_name}"), format!("crate::{rust_name}"));
    }
    for field in schema::BOXED {
        config.boxed(format!(".{field}"));
    }
    config.compile_fds(compiler.file_descriptor_set())
}

/// What reflection shows to clients: the public service alone.
fn public_descriptors() -> Result<Vec<u8>, Box<dyn Error>> {
    let mut compiler = Compiler::new([PROTO_DIRECTORY])?;
    compiler.include_imports(true);
    compiler.open_file("grantbook/v1/service.proto").map_err(|error| format!("{error:?}"))?;
    Ok(compiler.encode_file_descriptor_set())
}

fn protos_in(directory: &Path) -> io::Result<Vec<PathBuf>> {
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
