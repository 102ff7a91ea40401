//! Helps tests to read JSON values, and to compare them with the patterns of `assert_like!`.

use serde_json::Value;

/// Accessors that fail the test when a value has another type.
pub trait Json {
    fn text(&self) -> &str;
    fn number(&self) -> u64;
    fn list(&self) -> &[Value];
}

impl Json for Value {
    #[track_caller]
    fn text(&self) -> &str {
        let Some(text) = self.as_str() else { panic!("expected a string, found {self}") };
        text
    }

    #[track_caller]
    fn number(&self) -> u64 {
        let Some(number) = self.as_u64() else { panic!("expected a count, found {self}") };
        number
    }

    #[track_caller]
    fn list(&self) -> &[Value] {
        let Some(list) = self.as_array() else { panic!("expected an array, found {self}") };
        list
    }
}

/// Returns the value at a JSON pointer in each item.
#[track_caller]
pub fn pluck(items: &[Value], pointer: &str) -> Vec<Value> {
    let found: Option<Vec<_>> = items.iter().map(|item| item.pointer(pointer).cloned()).collect();
    let Some(found) = found else { panic!("an item has no {pointer}: {items:?}") };
    found
}

pub fn of_type(frames: &[Value], kind: &str) -> Vec<Value> {
    frames.iter().filter(|frame| frame["type"] == kind).cloned().collect()
}

/// Describes the first place where `actual` departs from `pattern`. An object may have more fields than its pattern,
/// unless the pattern is `{}`. Arrays match item by item, and `null` must be present.
pub fn difference(actual: &Value, pattern: &Value) -> Option<String> {
    match (actual, pattern) {
        (Value::Object(fields), Value::Object(wanted)) if !wanted.is_empty() => {
            wanted.iter().find_map(|(name, pattern)| match fields.get(name) {
                Some(field) => difference(field, pattern).map(|rest| format!(".{name}{rest}")),
                None => Some(format!(".{name} is missing")),
            })
        }
        (Value::Array(items), Value::Array(wanted)) if items.len() == wanted.len() => (0..items.len())
            .find_map(|index| difference(&items[index], &wanted[index]).map(|rest| format!("[{index}]{rest}"))),
        _ => (actual != pattern).then(|| format!(" is {:.1000}, expected {pattern}", actual.to_string())),
    }
}
