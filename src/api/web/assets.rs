//! The files of the pages and of the JavaScript client, under their paths in the repository.

use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};
use bytes::Bytes;
use flate2::{Compression, read::GzEncoder};
use rust_embed::Embed;
use sha2::{Digest, Sha256};
use std::{collections::BTreeMap, io::Read, sync::LazyLock};

pub const EMBED: &str = "embed.js";
const ENTRY: &str = "web/src/embed.js";
const TYPES: [(&str, &str); 4] = [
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

pub struct Assets {
    pub files: BTreeMap<String, Asset>,
    /// Changes with any file, so that a path which holds it can be cached for ever.
    pub version: String,
}

pub struct Asset {
    pub kind: &'static str,
    pub tag: String,
    pub plain: Bytes,
    pub gzipped: Option<Bytes>,
}

impl Assets {
    fn new() -> Self {
        let read =
            |path: &str| PageFiles::get(path).or_else(|| ClientFiles::get(path)).map(|file| file.data.into_owned());
        let paths = PageFiles::iter().chain(ClientFiles::iter());
        let files = paths.filter_map(|path| Some((path.to_string(), Asset::new(&path, read(&path)?)?)));
        let mut files: BTreeMap<_, _> = files.collect();
        let version =
            hash(files.iter().map(|(path, file)| format!("{path} {}", file.tag)).collect::<String>().as_bytes());
        // Naming every module at once saves the browser a round trip for each level of imports.
        let imports = modules(&files).into_iter().rev().map(|path| format!("import './assets/{version}/{path}';\n"));
        let embed = imports.collect::<String>() + &format!("export * from './assets/{version}/{ENTRY}';\n");
        files.extend(Asset::new(EMBED, embed.into()).map(|file| (EMBED.into(), file)));
        Self { files, version }
    }
}

impl Asset {
    fn new(path: &str, plain: Vec<u8>) -> Option<Self> {
        let (_, kind) = TYPES.into_iter().find(|(ending, _)| path.ends_with(ending))?;
        let mut gzipped = Vec::new();
        let is_smaller =
            GzEncoder::new(&*plain, Compression::best()).read_to_end(&mut gzipped).is_ok_and(|size| size < plain.len());
        Some(Self { kind, tag: hash(&plain), plain: plain.into(), gzipped: is_smaller.then(|| gzipped.into()) })
    }
}

fn hash(bytes: &[u8]) -> String {
    BASE64_URL_SAFE_NO_PAD.encode(&Sha256::digest(bytes)[..12])
}

/// The entry, and all that it imports.
fn modules(files: &BTreeMap<String, Asset>) -> Vec<String> {
    let mut found = vec![ENTRY.to_owned()];
    let mut next = 0;
    while let Some(path) = found.get(next).cloned() {
        let source = files.get(&path).and_then(|file| str::from_utf8(&file.plain).ok()).unwrap_or_default();
        let statements =
            source.lines().filter(|line| ["import ", "export ", "} from "].iter().any(|it| line.starts_with(it)));
        let targets =
            statements.filter_map(|line| line.strip_suffix("';")?.rsplit_once('\'').map(|(_, target)| target));
        let base = reqwest::Url::parse(&format!("file:///{path}"));
        for url in targets.filter_map(|target| base.as_ref().ok()?.join(target).ok()) {
            let import = url.path().trim_start_matches('/').to_owned();
            found.extend((files.contains_key(&import) && !found.contains(&import)).then_some(import));
        }
        next += 1;
    }
    found
}
