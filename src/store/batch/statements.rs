//! The statements that store a batch, and the shapes that they take.

use crate::{
    model::{
        MessageId, TenantKey,
        state::{Changes, State},
    },
    store::{
        columns::set_from,
        db::{Dialect, Sql, Value, sql, values},
    },
};

pub struct Statements<'a> {
    pub tenant: TenantKey,
    pub state: &'a State,
    pub changes: &'a Changes,
    pub dialect: Dialect,
    pub list: Vec<Sql>,
}

pub trait Rows: IntoIterator<Item: IntoIterator<Item = Value>> {}
impl<T: IntoIterator<Item: IntoIterator<Item = Value>>> Rows for T {}

impl Statements<'_> {
    /// Adds a statement that reads `rows` as `v`, and may name the tenant as `$1`. Without rows, its text is not even made.
    pub fn add(&mut self, columns: &[&str], rows: impl Rows, text: impl FnOnce(&str) -> String) {
        let mut rows = rows.into_iter().peekable();
        if rows.peek().is_some() {
            let columns = columns.join(", ");
            self.list.push(sql(text(&columns), values![self.tenant]).over(columns, rows));
        }
    }

    pub fn insert(&mut self, table: &str, columns: &[&str], rows: impl Rows) {
        let or_fail = self.dialect.or_fail();
        self.add(columns, rows, |columns| {
            format!("INSERT {or_fail} INTO {table} (tenant, {columns}) SELECT $1, v.* FROM v")
        });
    }

    /// The table's key is the tenant and `key`.
    pub fn upsert(&mut self, table: &str, key: &str, rest: &[&str], rows: impl Rows) {
        self.add(&[&[key], rest].concat(), rows, |columns| {
            let action = if rest.is_empty() { "NOTHING".into() } else { format!("UPDATE SET {}", set_from("excluded", &rest.join(", "))) };
            format!("INSERT INTO {table} (tenant, {columns}) SELECT $1, v.* FROM v WHERE TRUE ON CONFLICT (tenant, {key}) DO {action}")
        });
    }

    pub fn update_by_id(&mut self, table: &str, columns: &str, rows: impl Rows) {
        let or_fail = self.dialect.or_fail();
        self.add(&["id", columns], rows, |_| {
            format!("UPDATE {or_fail} {table} SET {} FROM v WHERE {table}.id = v.id", set_from("v", columns))
        });
    }

    pub fn delete(&mut self, table: &str, key: &str, rows: impl Rows) {
        let delete = |columns: &str| format!("DELETE FROM {table} WHERE ({columns}) IN (SELECT * FROM v)");
        self.add(&[key, "tenant"], self.with_tenant(rows), delete);
    }

    pub fn strip<'m>(&mut self, table: &str, messages: impl IntoIterator<Item = &'m MessageId>) {
        let ids = messages.into_iter().map(|&id| values![id]);
        let among = self.dialect.among_given_ids();
        self.add(&["id"], ids, |_| format!("DELETE FROM {table} WHERE message_id {among}"));
    }

    /// For finding rows by their key. Given the tenant as an argument, Postgres may scan all its rows for each.
    fn with_tenant<R: Rows>(&self, rows: R) -> impl Rows + use<R> {
        let tenant = self.tenant;
        rows.into_iter().map(move |row| row.into_iter().chain(values![tenant]))
    }
}
