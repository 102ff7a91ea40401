//! The files of the web pages and of the JavaScript client, which are built into the binary.
//!
//! On first use, each is stripped of its comments, hashed and compressed, and kept under its path in the repository. One
//! more file is generated: `embed.js`, which other sites load to embed the chat.

use super::comments::strip_comments;
use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};
use bytes::Bytes;
use flate2::{Compression, read::GzEncoder};
use reqwest::Url;
use rust_embed::Embed;
use sha2::{Digest, Sha256};
use std::{collections::BTreeMap, io::Read, sync::LazyLock};

/// The path of the generated script.
pub const EMBED_SCRIPT: &str = "embed.js";
/// The module that the generated script re-exports.
const EMBED_ENTRY: &str = "web/src/embed.js";
/// This many bytes of a SHA-256 are enough to tell versions of a file apart.
const HASH_BYTES: usize = 12;
/// The content type for each file extension. A file with any other extension is not served.
const CONTENT_TYPES: [(&str, &str); 4] = [
    (".html", "text/html; charset=utf-8"),
    (".js", "text/javascript; charset=utf-8"),
    (".css", "text/css; charset=utf-8"),
    (".svg", "image/svg+xml"),
];

pub static ASSETS: LazyLock<Assets> = LazyLock::new(Assets::new);

#[derive(Embed)]
#[folder = "web/src"]
#[prefix = "web/src/"]
struct PageFiles;

#[derive(Embed)]
#[folder = "clients/js/src"]
#[prefix = "clients/js/src/"]
struct ClientFiles;

/// Every file that can be served.
pub struct Assets {
    /// Maps each path, without a leading slash, to its file.
    pub files: BTreeMap<String, Asset>,
    /// This hash changes whenever any file does, so a URL that contains it can be cached for ever.
    pub version: String,
}

/// One file, ready to be sent.
pub struct Asset {
    pub content_type: &'static str,
    /// The hash of `plain`, without the quotes that the header needs.
    pub etag: String,
    pub plain: Bytes,
    /// This is `None` if compressing does not make the file smaller.
    pub gzipped: Option<Bytes>,
}

impl Assets {
    fn new() -> Self {
        let mut files = BTreeMap::new();
        for path in PageFiles::iter().chain(ClientFiles::iter()) {
            let Some(embedded) = PageFiles::get(&path).or_else(|| ClientFiles::get(&path)) else { continue };
            if let Some(asset) = Asset::new(&path, embedded.data.into_owned()) {
                files.insert(path.into_owned(), asset);
            }
        }

        let all_etags: String = files.iter().map(|(path, file)| format!("{path} {}", file.etag)).collect();
        let version = short_hash(all_etags.as_bytes());

        let script = embed_script(&files, &version);
        if let Some(asset) = Asset::new(EMBED_SCRIPT, script.into()) {
            files.insert(EMBED_SCRIPT.into(), asset);
        }
        Self { files, version }
    }
}

impl Asset {
    /// Returns `None` if files with this path's extension are not served.
    fn new(path: &str, source: Vec<u8>) -> Option<Self> {
        let (_, content_type) = CONTENT_TYPES.into_iter().find(|(extension, _)| path.ends_with(extension))?;
        let is_code = path.ends_with(".js") || path.ends_with(".css");
        let plain = match str::from_utf8(&source) {
            Ok(text) if is_code => strip_comments(text).into_bytes(),
            _ => source,
        };
        let etag = short_hash(&plain);
        let gzipped = gzip_if_smaller(&plain);
        Some(Self { content_type, etag, plain: plain.into(), gzipped })
    }
}

fn gzip_if_smaller(plain: &[u8]) -> Option<Bytes> {
    let mut gzipped = Vec::new();
    GzEncoder::new(plain, Compression::best()).read_to_end(&mut gzipped).ok()?;
    (gzipped.len() < plain.len()).then(|| gzipped.into())
}

fn short_hash(bytes: &[u8]) -> String {
    BASE64_URL_SAFE_NO_PAD.encode(&Sha256::digest(bytes)[..HASH_BYTES])
}

/// Writes `embed.js`. It imports every module directly, so that the browser fetches them all in parallel instead of
/// needing a round trip for each level of imports.
fn embed_script(files: &BTreeMap<String, Asset>, version: &str) -> String {
    let mut script = String::new();
    for path in embed_modules(files).iter().rev() {
        script += &format!("import './assets/{version}/{path}';\n");
    }
    script += &format!("export * from './assets/{version}/{EMBED_ENTRY}';\n");
    script
}

/// Returns the paths of the entry module and of all that it imports, directly or not, breadth first.
fn embed_modules(files: &BTreeMap<String, Asset>) -> Vec<String> {
    let mut modules = vec![EMBED_ENTRY.to_owned()];
    let mut visited = 0;
    while let Some(path) = modules.get(visited).cloned() {
        let source = files.get(&path).and_then(|file| str::from_utf8(&file.plain).ok()).unwrap_or_default();
        for specifier in source.lines().filter_map(import_specifier) {
            let Some(imported) = resolve_import(&path, specifier) else { continue };
            if files.contains_key(&imported) && !modules.contains(&imported) {
                modules.push(imported);
            }
        }
        visited += 1;
    }
    modules
}

/// Returns `./a.js` for a line such as `import { a } from './a.js';`. It does not parse JavaScript, and relies on
/// the sources using single quotes and semicolons.
fn import_specifier(line: &str) -> Option<&str> {
    let may_import = ["import ", "export ", "} from "].iter().any(|start| line.starts_with(start));
    if !may_import {
        return None;
    }
    let (_, specifier) = line.strip_suffix("';")?.rsplit_once('\'')?;
    Some(specifier)
}

/// Returns the path that `specifier` names in the module at `importer`, resolved as a browser would.
fn resolve_import(importer: &str, specifier: &str) -> Option<String> {
    let base = Url::parse(&format!("file:///{importer}")).ok()?;
    let url = base.join(specifier).ok()?;
    Some(url.path().trim_start_matches('/').to_owned())
}
