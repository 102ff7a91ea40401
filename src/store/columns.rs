//! Says how the model's types are written to columns and read back, by implementing [`Argument`] and [`Column`] for
//! them. It also has the helpers that store a list of names in one column, and that build lists of column names for
//! SQL.

use super::db::{Argument, Column, TextValue, Value};
use crate::model::{
    AttachmentId, AuditAction, AuditId, ClientId, ContextId, ConversationId, ConversationKind, ConversationStatus,
    DeviceId, DeviceState, DmType, Error, Label, Link, MessageId, MessageStatus, Metadata, Note, Notify, Position,
    Posting, ProjectId, ProviderName, ReportId, ReportState, Result, Role, Seq, TenantKey, Timestamp, UserId,
    Visibility, WebhookId, Word,
};
use std::ops::Deref;
use uuid::Uuid;

/// Implements [`Argument`] for each type, given its kind of [`Value`] and a function that converts it.
macro_rules! arguments {
    ($($type:ty => $kind:ident($convert:expr);)*) => {$(
        impl Argument for $type {
            fn value(this: Option<Self>) -> Value {
                Value::$kind(this.map($convert))
            }
        }
    )*};
}

/// Implements [`Column`] for each type, given what the database returns and a function that converts that.
macro_rules! columns {
    ($($type:ty: $stored:ty => $convert:expr;)*) => {$(
        impl Column for $type {
            type Stored<'r> = $stored;

            fn from_stored(stored: Self::Stored<'_>) -> Result<Self> {
                $convert(stored)
            }
        }
    )*};
}

/// Stores each of these newtypes as the value that it wraps.
macro_rules! wrappers {
    ($kind:ident($stored:ty): $($type:ident),*) => {$(
        arguments!($type => $kind(|wrapper| wrapper.0););
        columns!($type: $stored => |stored| Ok($type(stored)););
    )*};
}

/// Stores each of these validated strings as text. It is not validated again when it is read.
macro_rules! texts {
    ($($type:ty),*) => {$(
        arguments!(&$type => Text(|text| TextValue::Shared(text.into())););
        columns!($type: &'r str => |stored| Ok(<$type>::trusted(stored)););
    )*};
}

/// Stores each of these enums as the name of its variant.
macro_rules! enums {
    ($($type:ty),*) => {$(
        arguments!($type => Text(|variant| TextValue::Static(variant.as_str())););
        columns!($type: &'r str => |stored: &str| stored.parse().map_err(Error::internal););
    )*};
}

arguments! {
    i64 => Int(|number| number);
    usize => Int(|number| number.try_into().unwrap_or(i64::MAX));
    bool => Bool(|flag| flag);
    &str => Text(|text| TextValue::Owned(text.into()));
    String => Text(TextValue::Owned);
    Vec<u8> => Blob(|bytes| bytes);
    Uuid => Uuid(|id| id);
    &Metadata => Text(|metadata| TextValue::Owned(metadata.to_json()));
}

columns! {
    i64: i64 => Ok;
    bool: bool => Ok;
    String: &'r str => |stored: &str| Ok(stored.into());
    Vec<u8>: &'r [u8] => |stored: &[u8]| Ok(stored.into());
    Uuid: Uuid => Ok;
    [u8; 32]: &'r [u8] => |stored: &[u8]| stored.try_into().map_err(Error::internal);
    Metadata: &'r str => |stored: &str| Metadata::from_json(stored.as_bytes());
    Vec<UserId>: &'r str => |stored| Ok(names_in(stored).map(UserId::trusted).collect());
    Vec<Word>: &'r str => |stored| Ok(names_in(stored).map(Word::trusted).collect());
}

wrappers!(Int(i64): TenantKey, Position, Seq, Timestamp, ProjectId);
wrappers!(Uuid(Uuid): ConversationId, MessageId, AttachmentId, WebhookId, ReportId, DeviceId, AuditId);
texts!(UserId, ClientId, Word, Label, ContextId, Link, Note);
enums!(ConversationKind, ConversationStatus, Role, MessageStatus, DmType, Posting, Visibility, ReportState);
enums!(Notify, ProviderName, DeviceState, AuditAction);

/// Returns the stored form of a list of names, which has a newline before and after each. No name holds a control
/// character, so a search for one name cannot match a part of another.
pub fn list<'a, T: Deref<Target = str> + 'a>(names: impl IntoIterator<Item = &'a T>) -> String {
    names.into_iter().flat_map(|name| ["\n", name, "\n"]).collect()
}

/// Splits the stored form of a [`list`] into its names.
fn names_in(list: &str) -> impl Iterator<Item = &str> {
    list.split('\n').filter(|name| !name.is_empty())
}

/// Returns SQL for whether a list column holds `item`, which must be a [`list`] of one name.
pub fn list_holds(column: &str, item: &str) -> String {
    format!("replace({column}, {item}, '') <> {column}")
}

/// Qualifies `columns` with a table: `a, b` becomes `table.a, table.b`.
pub fn of(table: &str, columns: &str) -> String {
    map_columns(columns, |column| format!("{table}.{column}"))
}

/// Makes assignments for an `UPDATE`: `a, b` becomes `a = table.a, b = table.b`.
pub fn set_from(table: &str, columns: &str) -> String {
    map_columns(columns, |column| format!("{column} = {table}.{column}"))
}

fn map_columns(columns: &str, write: impl Fn(&str) -> String) -> String {
    columns.split(',').map(str::trim).map(write).collect::<Vec<_>>().join(", ")
}
