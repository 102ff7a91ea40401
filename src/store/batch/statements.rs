//! Collects the statements that store a writer's batch. The other files of this folder each add those for one kind of
//! row, using the few shapes here: insert, upsert, update and delete. Each statement writes a whole set of rows, which
//! it reads as the table `v`.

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

/// The statements for one batch so far, and what is needed to make more.
pub struct Statements<'a> {
    pub tenant: TenantKey,
    pub state: &'a State,
    pub changes: &'a Changes,
    pub dialect: Dialect,
    pub list: Vec<Sql>,
}

/// A set of rows, each of which is a sequence of values in the order of the columns.
pub trait Rows: IntoIterator<Item: IntoIterator<Item = Value>> {}
impl<T: IntoIterator<Item: IntoIterator<Item = Value>>> Rows for T {}

impl Statements<'_> {
    /// Adds a statement that reads `rows` as `v`, and may name the tenant as `$1`. `columns` are lists of names, which
    /// `text` gets joined into one. Without rows nothing is added, and the text is not even made.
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

    /// Inserts `rows`, or sets the columns `rest` of those that exist. The table's key must be the tenant and `key`.
    pub fn upsert(&mut self, table: &str, key: &str, rest: &[&str], rows: impl Rows) {
        self.add(&[&[key], rest].concat(), rows, |columns| {
            let action = match rest {
                [] => "NOTHING".into(),
                _ => format!("UPDATE SET {}", set_from("excluded", &rest.join(", "))),
            };
            // Without `WHERE TRUE`, SQLite would read the `ON` as part of a join.
            format!(
                "INSERT INTO {table} (tenant, {columns})
                 SELECT $1, v.* FROM v WHERE TRUE
                 ON CONFLICT (tenant, {key}) DO {action}"
            )
        });
    }

    /// Sets `columns` in existing rows. Each of `rows` starts with its id.
    pub fn update_by_id(&mut self, table: &str, columns: &str, rows: impl Rows) {
        let or_fail = self.dialect.or_fail();
        self.add(&["id", columns], rows, |_| {
            format!("UPDATE {or_fail} {table} SET {} FROM v WHERE {table}.id = v.id", set_from("v", columns))
        });
    }

    /// Deletes the tenant's rows whose columns `key` equal one of `rows`.
    pub fn delete(&mut self, table: &str, key: &str, rows: impl Rows) {
        let delete = |columns: &str| format!("DELETE FROM {table} WHERE ({columns}) IN (SELECT * FROM v)");
        self.add(&[key, "tenant"], self.with_tenant(rows), delete);
    }

    /// Deletes all rows of `table` that belong to one of `messages`.
    pub fn delete_by_message<'m>(&mut self, table: &str, messages: impl IntoIterator<Item = &'m MessageId>) {
        let ids = messages.into_iter().map(|&id| values![id]);
        let among = self.dialect.among_given_ids();
        self.add(&["id"], ids, |_| format!("DELETE FROM {table} WHERE message_id {among}"));
    }

    /// Appends the tenant to each row, for finding rows by their whole key. Given the tenant as an argument instead,
    /// Postgres may scan all of the tenant's rows for each.
    fn with_tenant<R: Rows>(&self, rows: R) -> impl Rows + use<R> {
        let tenant = self.tenant;
        rows.into_iter().map(move |row| row.into_iter().chain(values![tenant]))
    }
}
