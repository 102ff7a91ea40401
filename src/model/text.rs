//! String types that are checked when they are parsed, so that no later layer meets a bad one: user ids, titles, URLs
//! and the like.
//!
//! The list in `checked_text!` gives each type its [`Shape`], from which both the check and the OpenAPI schema follow.
//! They are all cheap to clone.

use super::limits;
use serde::{Deserialize, Deserializer, Serialize, de};
use std::{fmt, marker::PhantomData, ops::Deref, str::FromStr, sync::Arc};
use utoipa::openapi::{ObjectBuilder, OneOfBuilder, RefOr, Schema, Type};

/// These regular expressions state the checks of [`Shape`] in OpenAPI.
const NO_CONTROLS_PATTERN: &str = r"^[^\u0000-\u001f\u007f-\u009f]*$";
const NO_NUL_PATTERN: &str = r"^[^\u0000]*$";

/// What a string must look like.
enum Shape {
    /// The text is not empty, has no control characters, and has at most this many bytes.
    Name(usize),
    /// The text has no NUL, which Postgres cannot store, and has at most this many characters.
    Prose(usize),
}

impl Shape {
    fn check(self, text: &str) -> Result<(), String> {
        match self {
            Self::Name(max) if text.is_empty() || text.len() > max => Err(format!("must be 1 to {max} bytes long")),
            Self::Name(_) if text.contains(char::is_control) => Err("must not contain control characters".into()),
            Self::Prose(max) if text.chars().count() > max => Err(format!("must be at most {max} characters long")),
            Self::Prose(_) if text.contains('\0') => Err("must not contain NUL".into()),
            _ => Ok(()),
        }
    }

    fn schema(self) -> RefOr<Schema> {
        let (min, max, pattern) = match self {
            Self::Name(max) => (1, max, NO_CONTROLS_PATTERN),
            Self::Prose(max) => (0, max, NO_NUL_PATTERN),
        };
        let string = ObjectBuilder::new().schema_type(Type::String);
        string.min_length(Some(min)).max_length(Some(max)).pattern(Some(pattern)).into()
    }
}

/// Reads a string, or a JSON integer as its digits: many apps number their users and orders.
struct TextOrDigits<T>(PhantomData<T>);

impl<T: FromStr<Err = String>> de::Visitor<'_> for TextOrDigits<T> {
    type Value = T;

    fn expecting(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str("a string")
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<T, E> {
        text.parse().map_err(E::custom)
    }

    fn visit_u64<E: de::Error>(self, number: u64) -> Result<T, E> {
        self.visit_str(&number.to_string())
    }

    fn visit_i64<E: de::Error>(self, number: i64) -> Result<T, E> {
        self.visit_str(&number.to_string())
    }
}

/// Declares string types, each as `Type: its shape, its serde method;`. With `deserialize_str` the JSON must be a
/// string, and with `deserialize_any` it may also be an integer.
macro_rules! checked_text {
    ($($(#[$doc:meta])* $name:ident: $shape:expr, $deserialize:ident;)*) => {$(
        $(#[$doc])*
        #[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
        pub struct $name(Arc<str>);

        impl $name {
            /// Skips the check, for text that was checked before it was stored, or that the server made.
            pub fn trusted(text: &str) -> Self {
                Self(text.into())
            }
        }

        impl From<&$name> for Arc<str> {
            fn from(text: &$name) -> Self {
                text.0.clone()
            }
        }

        impl FromStr for $name {
            type Err = String;

            fn from_str(text: &str) -> Result<Self, String> {
                $shape.check(text)?;
                Ok(Self::trusted(text))
            }
        }

        impl Deref for $name {
            type Target = str;

            fn deref(&self) -> &str {
                &self.0
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
                formatter.write_str(&self.0)
            }
        }

        impl<'de> Deserialize<'de> for $name {
            fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                deserializer.$deserialize(TextOrDigits(PhantomData))
            }
        }

        impl utoipa::PartialSchema for $name {
            fn schema() -> RefOr<Schema> {
                $shape.schema()
            }
        }

        impl utoipa::ToSchema for $name {}
    )*};
}

checked_text! {
    /// The `sub` of a user's token.
    UserId: Shape::Name(limits::USER_ID_BYTES), deserialize_any;
    /// An id that a client chooses for what it creates, to make a retry harmless.
    ClientId: Shape::Name(limits::CLIENT_ID_BYTES), deserialize_any;
    /// The id of a conversation or a message in an import.
    ForeignId: Shape::Name(limits::USER_ID_BYTES), deserialize_any;
    /// A message's type, a tag, or the emoji of a reaction.
    Word: Shape::Name(limits::WORD_BYTES), deserialize_str;
    /// A title or a name.
    Label: Shape::Prose(limits::LABEL_CHARS), deserialize_str;
    /// The reason for a report or a ban.
    Note: Shape::Prose(limits::NOTE_CHARS), deserialize_str;
    /// The id of the thing in the app that a conversation is about, such as an order.
    ContextId: Shape::Prose(limits::LABEL_CHARS), deserialize_any;
    /// A URL. Only its length is checked here.
    Link: Shape::Prose(limits::URL_CHARS), deserialize_str;
}

/// Declares types that exist only for OpenAPI, and have no values. Each describes an id that a request may give as a
/// string or as an integer.
macro_rules! text_or_digits {
    ($($name:ident: $text:ident),*) => {$(
        pub enum $name {}

        impl utoipa::PartialSchema for $name {
            fn schema() -> RefOr<Schema> {
                let digits = ObjectBuilder::new().schema_type(Type::Integer).description(Some("Read as its digits"));
                let digits = digits.minimum(Some(i64::MIN)).maximum(Some(u64::MAX));
                OneOfBuilder::new().item($text::schema()).item(digits).into()
            }
        }

        impl utoipa::ToSchema for $name {}
    )*};
}

text_or_digits!(GivenUserId: UserId, GivenClientId: ClientId, GivenContextId: ContextId);

impl UserId {
    pub const GUEST_PREFIX: &str = "guest:";

    pub fn is_guest(&self) -> bool {
        self.starts_with(Self::GUEST_PREFIX)
    }
}

/// Returns the items without repeats, in their order.
pub fn distinct<T: Clone + Eq + std::hash::Hash>(items: impl IntoIterator<Item = T>) -> Vec<T> {
    let mut seen = foldhash::HashSet::default();
    items.into_iter().filter(|item| seen.insert(item.clone())).collect()
}
