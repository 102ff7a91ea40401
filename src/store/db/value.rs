//! Defines the values that a statement takes as arguments, whichever database runs it. A type becomes usable as an
//! argument by implementing [`Argument`], and `values![…]` converts a list of such arguments.

use std::{ops::Deref, sync::Arc};
use uuid::Uuid;

/// An argument of a statement, in which `None` is SQL's null. Even a null has a type, because Postgres fixes the types
/// when it prepares a statement.
pub enum Value {
    Int(Option<i64>),
    Bool(Option<bool>),
    Text(Option<TextValue>),
    Blob(Option<Vec<u8>>),
    Uuid(Option<Uuid>),
}

/// The text of an argument. One write can have thousands of these, and most need no copy.
pub enum TextValue {
    Static(&'static str),
    Shared(Arc<str>),
    Owned(String),
}

impl Deref for TextValue {
    type Target = str;

    fn deref(&self) -> &str {
        match self {
            Self::Static(text) => text,
            Self::Shared(text) => text,
            Self::Owned(text) => text,
        }
    }
}

/// A type that can be passed to a statement.
pub trait Argument: Sized {
    /// Converts the argument. It takes an `Option` so that a null gets the right type too.
    fn value(this: Option<Self>) -> Value;
}

impl<T: Argument> Argument for Option<T> {
    fn value(this: Option<Self>) -> Value {
        T::value(this.flatten())
    }
}

impl<T: Argument> From<T> for Value {
    fn from(argument: T) -> Self {
        T::value(Some(argument))
    }
}

/// Converts each argument, and makes an array of the [`Value`]s.
macro_rules! values {
    ($($argument:expr),* $(,)?) => { [$($crate::store::db::Value::from($argument)),*] };
}
pub(in crate::store) use values;
