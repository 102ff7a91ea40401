//! The free-form JSON object that an app may attach to a message or a conversation: its limits, its stored form, and
//! how a patch is merged into it.

use super::{Error, Result, limits};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};
use serde_json::{
    Map, Value,
    value::{RawValue, to_raw_value},
};
use std::sync::Arc;
use utoipa::ToSchema;

/// The app's own JSON object: at most 8 KiB and 16 levels.
// It is held as compact text with sorted keys, or as `None` if it is empty. As a tree it can take 90 times the memory.
#[derive(Debug, Clone, Default, ToSchema)]
#[schema(value_type = std::collections::BTreeMap<String, Value>)]
pub struct Metadata(Option<Arc<RawValue>>);

impl Metadata {
    fn new(fields: &Map<String, Value>) -> serde_json::Result<Self> {
        if fields.is_empty() {
            return Ok(Self::default());
        }
        let text = to_raw_value(fields)?;
        Ok(Self(Some(text.into())))
    }

    /// Parses the text into a tree, anew on each call.
    pub fn fields(&self) -> Map<String, Value> {
        // The text was written from such a map, so it fails to parse only if it is empty.
        serde_json::from_str(self.text()).unwrap_or_default()
    }

    fn text(&self) -> &str {
        self.0.as_deref().map_or("", RawValue::get)
    }

    /// Refuses metadata that is too large or too deeply nested.
    pub fn check(&self) -> Result<()> {
        if self.0.is_none() {
            return Ok(());
        }
        if self.json_bytes() > limits::METADATA_BYTES {
            return Err(Error::too_large("metadata", limits::METADATA_BYTES));
        }
        if depth(&Value::Object(self.fields())) > limits::METADATA_DEPTH {
            let cause = format!("nested deeper than {} levels", limits::METADATA_DEPTH);
            return Err(Error::invalid("metadata", cause));
        }
        Ok(())
    }

    /// Returns the length of its JSON in bytes, which is 0 for the empty object.
    pub fn json_bytes(&self) -> usize {
        self.text().len()
    }

    pub fn contains_nul(&self) -> bool {
        object_has_nul(&self.fields())
    }

    /// Applies one field of a JSON merge patch (RFC 7396), and checks the result. An absent field keeps the metadata,
    /// `null` empties it, and an object is merged into it.
    pub fn patched(&self, patch: &Option<Option<Self>>) -> Result<Self> {
        let result = match patch {
            None => self.clone(),
            Some(None) => Self::default(),
            Some(Some(patch)) => {
                let mut fields = self.fields();
                merge(&mut fields, &patch.fields());
                Self::new(&fields).map_err(Error::internal)?
            }
        };
        result.check()?;
        Ok(result)
    }

    /// Returns the stored form, which is an empty string for the common empty object.
    pub fn to_json(&self) -> String {
        self.text().to_owned()
    }

    /// Reads what [`Self::to_json`] wrote.
    pub fn from_json(json: &[u8]) -> Result<Self> {
        if json.is_empty() {
            return Ok(Self::default());
        }
        match serde_json::from_slice::<Box<RawValue>>(json) {
            Ok(text) if text.get().starts_with('{') => Ok(Self(Some(text.into()))),
            _ => Err(Error::internal("stored metadata is no JSON object")),
        }
    }
}

impl PartialEq for Metadata {
    fn eq(&self, other: &Self) -> bool {
        self.text() == other.text()
    }
}

impl Serialize for Metadata {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match &self.0 {
            Some(text) => text.serialize(serializer),
            None => Map::new().serialize(serializer),
        }
    }
}

impl<'de> Deserialize<'de> for Metadata {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Self::new(&Map::deserialize(deserializer)?).map_err(de::Error::custom)
    }
}

fn depth(value: &Value) -> usize {
    match value {
        Value::Object(fields) => 1 + fields.values().map(depth).max().unwrap_or(0),
        Value::Array(items) => 1 + items.iter().map(depth).max().unwrap_or(0),
        _ => 0,
    }
}

fn object_has_nul(fields: &Map<String, Value>) -> bool {
    fields.iter().any(|(key, value)| key.contains('\0') || has_nul(value))
}

fn has_nul(value: &Value) -> bool {
    match value {
        Value::Object(fields) => object_has_nul(fields),
        Value::Array(items) => items.iter().any(has_nul),
        Value::String(text) => text.contains('\0'),
        _ => false,
    }
}

/// Merges `patch` into `target`: `null` removes a key, an object is merged in turn, and any other value replaces the
/// old one.
fn merge(target: &mut Map<String, Value>, patch: &Map<String, Value>) {
    for (key, value) in patch {
        let old = target.remove(key);
        let new = match value {
            Value::Null => continue,
            Value::Object(inner_patch) => {
                let mut fields = if let Some(Value::Object(fields)) = old { fields } else { Map::new() };
                merge(&mut fields, inner_patch);
                Value::Object(fields)
            }
            _ => value.clone(),
        };
        target.insert(key.clone(), new);
    }
}
