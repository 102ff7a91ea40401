//! Reads the file line by line, checks each line by itself, and stages it.

use super::survey::Survey;
use crate::{
    json,
    model::{Code, Error, Result, Timestamp, distinct, stored::record::*},
    push,
    store::{Staged, StagedKind, Staging},
    transfer::Progress,
};
use anyhow::{Context as _, ensure};
use serde::Deserialize;
use sha2::{Digest, Sha256};
use std::io::{BufRead, Read};
use uuid::Uuid;

const LINE_BYTES: u64 = 4 * 1024 * 1024;
const STAGED_AT_ONCE: usize = 256;
const ERRORS_SHOWN: usize = 20;

pub fn parse(bytes: &[u8]) -> Result<Record> {
    #[derive(Deserialize)]
    struct Tagged {
        record: String,
    }

    Ok(match &*json::parse::<Tagged>(bytes)?.record {
        "header" => Record::Header(json::parse(bytes)?),
        "settings" => Record::Settings(json::parse(bytes)?),
        "user" => Record::User(json::parse(bytes)?),
        "ban" => Record::Ban(json::parse(bytes)?),
        "block" => Record::Block(json::parse(bytes)?),
        "project" => Record::Project(json::parse(bytes)?),
        "conversation" => Record::Conversation(json::parse(bytes)?),
        "member" => Record::Member(json::parse(bytes)?),
        "message" => Record::Message(json::parse(bytes)?),
        "reaction" => Record::Reaction(json::parse(bytes)?),
        "messageCheck" => Record::MessageCheck(json::parse(bytes)?),
        "formerMember" => Record::FormerMember(json::parse(bytes)?),
        "report" => Record::Report(json::parse(bytes)?),
        "pushKey" => Record::PushKey(json::parse(bytes)?),
        "device" => Record::Device(json::parse(bytes)?),
        "audit" => Record::Audit(json::parse(bytes)?),
        "end" => Record::End,
        _ => {
            let kinds = "header, settings, messageCheck, user, ban, block, project, conversation, member, \
                         formerMember, message, reaction, report, audit, pushKey, device, end";
            return Err(Error::invalid("record", format_args!("must be one of {kinds}")));
        }
    })
}

pub async fn stage(
    mut file: impl BufRead,
    tenant: &str,
    staging: &mut Staging,
    progress: &impl Progress,
) -> anyhow::Result<Survey> {
    let mut reader =
        Reader { tenant, survey: Survey::default(), hash: Sha256::new(), pending: Vec::new(), awaits_end: false };
    let mut errors = Vec::new();
    let mut bytes = Vec::new();
    let mut line = 0;
    let mut has_records = false;
    while errors.len() < ERRORS_SHOWN {
        bytes.clear();
        line += 1;
        let length =
            (&mut file).take(LINE_BYTES).read_until(b'\n', &mut bytes).with_context(|| format!("line {line}"))?;
        ensure!(
            (length as u64) < LINE_BYTES,
            "line {line}: longer than 4 MiB; each record must have a line of its own"
        );
        ensure!(
            !bytes.contains(&0),
            "line {line}: it holds a NUL byte; save the file as UTF-8, or as UTF-16 with a byte-order mark"
        );
        progress.advance(length as u64);
        // Lines that end in a lone carriage return count as one.
        for text in bytes.split(|&byte| byte == b'\r').filter(|text| !text.trim_ascii().is_empty()) {
            has_records = true;
            // The JSON parser sees one line at a time, so its own count of lines would mislead.
            let cause = |error: Error| error.to_string().replace(" at line 1 column ", " at column ");
            errors.extend(reader.read(line, text).err().map(|error| (line, cause(error))));
        }
        if length == 0 {
            break;
        }
        if reader.pending.len() >= STAGED_AT_ONCE {
            staging.add(&std::mem::take(&mut reader.pending)).await?;
        }
    }
    staging.add(&reader.pending).await?;
    progress.begin("Sorting", 2);
    let repeats = staging.repeated_lines(ERRORS_SHOWN).await?;
    errors.extend(repeats.into_iter().map(|(line, earlier)| (line, format!("it repeats what line {earlier} has"))));
    errors.sort();
    let shown: Vec<_> = errors.iter().take(ERRORS_SHOWN).map(|(line, cause)| format!("line {line}: {cause}")).collect();
    ensure!(shown.is_empty(), "{}", shown.join("\n"));
    ensure!(!reader.awaits_end, "line {line}: the export is cut short, since its last line is not the record \"end\"");
    ensure!(has_records, "the file is empty");
    progress.advance(1);
    staging.sort().await?;
    reader.survey.fingerprint = reader.hash.finalize().into();
    Ok(reader.survey)
}

struct Reader<'a> {
    tenant: &'a str,
    survey: Survey,
    hash: Sha256,
    pending: Vec<Staged>,
    awaits_end: bool,
}

impl Reader<'_> {
    fn read(&mut self, line: i64, text: &[u8]) -> Result<()> {
        if str::from_utf8(text).is_err() {
            return Err(Code::InvalidRequest.because("it is not UTF-8; save the file as UTF-8"));
        }
        match parse(text)? {
            Record::Header(Header { version: FORMAT_VERSION, exported_at, .. }) => {
                self.awaits_end = exported_at.is_some()
            }
            Record::Header(_) => {
                return Err(Error::invalid("version", format_args!("this Tidings reads version {FORMAT_VERSION}")));
            }
            Record::End => self.awaits_end = false,
            Record::Settings(settings) => {
                settings.check()?;
                self.hash.update(serde_json::to_vec(&settings).map_err(Error::internal)?);
                self.survey.settings = Some(settings);
            }
            Record::MessageCheck(check) => {
                check.check()?;
                self.hash.update(serde_json::to_vec(&check).map_err(Error::internal)?);
                self.survey.check = Some(check);
            }
            Record::PushKey(key) => {
                let key = serde_json::json!(key);
                self.hash.update(push::public_key(&key)?);
                self.survey.push_key = Some(key);
            }
            Record::Conversation(mut conversation) => {
                let members = distinct(conversation.member_ids.take().unwrap_or_default());
                let id = conversation.id.clone();
                self.stage(line, Record::Conversation(conversation))?;
                for user_id in members {
                    self.stage(line, Record::Member(MemberRecord::plain(id.clone(), user_id)))?;
                }
            }
            record => self.stage(line, record)?,
        }
        Ok(())
    }

    fn stage(&mut self, line: i64, record: Record) -> Result<()> {
        // The tenant's clock never goes back, so one such time would misdate all that is written later.
        // In an export, which ends with a line of its own, the clock was ahead already.
        let is_ahead = |time: &Timestamp| time.since(Timestamp::now()).as_secs() > 3600 && !self.awaits_end;
        if let Some(time) = record.latest_time().filter(is_ahead) {
            return Err(Code::InvalidRequest.because(format!("{} lies in the future", time.format(0))));
        }
        let json = serde_json::to_vec(&record).map_err(Error::internal)?;
        self.hash.update(&json);
        let staged = Staged {
            key: Uuid::nil(),
            line,
            kind: StagedKind::Other,
            parent: Uuid::nil(),
            rank: 0,
            refers: None,
            label: None,
            json,
        };
        let staged = self.survey.place(self.tenant, &record, staged)?;
        self.survey.census.count(&record);
        self.survey.staged += 1;
        self.pending.push(staged);
        Ok(())
    }
}
