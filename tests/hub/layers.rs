//! Imports run down the table of `docs/architecture.md`, and never up.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};

use syn::UseTree;
use syn::visit::{self, Visit};

const ROOT: &str = env!("CARGO_MANIFEST_DIR");

/// Such as `["service", "chat"]`.
type Module = Vec<String>;

fn module_of(path: &str) -> Module {
    path.trim_end_matches(".rs").split('/').filter(|part| !["", "mod"].contains(part)).map(String::from).collect()
}

/// From the top down.
fn layers() -> Vec<Module> {
    let page = crate::support::project_file("docs/architecture.md");
    let section = page.split_once("## Layout").unwrap().1.split("\n## ").next().unwrap();
    let cells = section.lines().filter(|line| line.starts_with("| `")).map(|line| line.split('|').nth(1).unwrap());
    cells.flat_map(|cell| cell.split('`').skip(1).step_by(2)).map(module_of).collect()
}

fn files(folder: &Path) -> Vec<PathBuf> {
    let entries = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    entries.flat_map(|path| if path.is_dir() { files(&path) } else { vec![path] }).collect()
}

/// Collects the paths that begin with `crate` or `super`, each as from the crate's root.
struct Imports {
    module: Module,
    found: Vec<Module>,
}

impl Imports {
    fn add(&mut self, path: Module) {
        let ups = path.iter().take_while(|part| *part == "super").count();
        if ups > 0 {
            self.found.push([&self.module[..self.module.len() - ups], &path[ups..]].concat());
        } else if path[0] == "crate" {
            self.found.push(path[1..].to_vec());
        }
    }

    fn add_tree(&mut self, above: &[String], tree: &UseTree) {
        let with = |name: &syn::Ident| [above, &[name.to_string()]].concat();
        match tree {
            UseTree::Path(path) => self.add_tree(&with(&path.ident), &path.tree),
            UseTree::Group(group) => {
                for tree in &group.items {
                    self.add_tree(above, tree);
                }
            }
            UseTree::Name(name) => self.add(with(&name.ident)),
            UseTree::Rename(name) => self.add(with(&name.ident)),
            UseTree::Glob(_) => self.add(above.to_vec()),
        }
    }
}

impl Visit<'_> for Imports {
    fn visit_item_use(&mut self, item: &syn::ItemUse) {
        self.add_tree(&[], &item.tree);
    }

    fn visit_path(&mut self, path: &syn::Path) {
        self.add(path.segments.iter().map(|segment| segment.ident.to_string()).collect());
        visit::visit_path(self, path);
    }

    fn visit_item_mod(&mut self, item: &syn::ItemMod) {
        self.module.push(item.ident.to_string());
        visit::visit_item_mod(self, item);
        self.module.pop();
    }

    /// A macro's input is only tokens.
    fn visit_macro(&mut self, call: &syn::Macro) {
        let text = call.tokens.to_string().replace(" :: ", "::");
        let words = text.split(|letter: char| !letter.is_alphanumeric() && !"_:".contains(letter));
        for word in words.filter(|word| word.contains("::")) {
            self.add(word.split("::").map(String::from).collect());
        }
        visit::visit_macro(self, call);
    }

    fn visit_visibility(&mut self, _: &syn::Visibility) {}
}

/// `path` is the file of `source` under `src/`.
fn imports(path: &str, source: &str) -> Vec<Module> {
    let mut imports = Imports { module: module_of(path), found: Vec::new() };
    imports.visit_file(&syn::parse_file(source).unwrap());
    imports.found
}

/// Each file's path under `src/`, and its text. Those that only list modules are left out.
fn sources() -> Vec<(String, String)> {
    let folder = Path::new(ROOT).join("src");
    let read =
        |file: PathBuf| (file.strip_prefix(&folder).unwrap().display().to_string(), fs::read_to_string(file).unwrap());
    files(&folder)
        .into_iter()
        .map(read)
        .filter(|(path, _)| !["main.rs", "lib.rs", "service/mod.rs"].contains(&&**path))
        .collect()
}

/// What `source` imports from above itself, or from outside the table.
fn upward_imports(path: &str, source: &str) -> Vec<String> {
    let layers = layers();
    let rank = |module: &Module| layers.iter().position(|layer| module.starts_with(layer));
    let own = rank(&module_of(path)).unwrap_or_else(|| panic!("the table lacks {path}"));
    imports(path, source)
        .iter()
        .filter(|it| rank(it) < Some(own))
        .map(|it| format!("{path}: {}", it.join("::")))
        .collect()
}

#[test]
fn no_import_runs_up_the_table() {
    let upward: Vec<_> = sources().iter().flat_map(|(path, source)| upward_imports(path, source)).collect();
    assert!(upward.is_empty(), "{upward:#?}");
}

#[test]
fn no_two_neighbours_import_each_other() {
    let mut edges = BTreeSet::new();
    for (path, source) in sources() {
        let from = module_of(&path);
        for to in imports(&path, &source) {
            let parting = from.iter().zip(&to).position(|(one, other)| one != other);
            edges.extend(parting.map(|at| (from[..=at].join("::"), to[..=at].join("::"))));
        }
    }
    let mutual: Vec<_> = edges.iter().filter(|(from, to)| edges.contains(&(to.clone(), from.clone()))).collect();
    assert!(edges.len() > 100 && mutual.is_empty(), "{mutual:#?}");
}

#[test]
fn an_upward_import_is_found_in_a_tree_a_call_and_a_macro() {
    let source = "use crate::{model::*, service::{chat::inbox as list}}; use super::{Node, super::admin::bans};
        fn start() { crate::api::routes(); assert!(crate::cli::is_set()); }";

    let found = upward_imports("service/node/tenant.rs", source);

    let expected = ["service::chat::inbox", "service::admin::bans", "api::routes", "cli::is_set"];
    assert_eq!(found, expected.map(|path| format!("service/node/tenant.rs: {path}")));
}
