//! Runs the first step of an import: it reads the file line by line, checks each line by itself, and stages it, which
//! means putting it into the scratch database that sorts the lines. Faults are gathered, so that one run reports
//! several.

use super::survey::Survey;
use crate::{
    json,
    model::{
        Code, Error, Result, Timestamp, distinct,
        stored::record::{FORMAT_VERSION, Header, MemberRecord, Record},
    },
    push,
    store::{StagedLine, Staging},
    transfer::ProgressReporter,
};
use anyhow::{Context as _, ensure};
use serde::Deserialize;
use sha2::{Digest, Sha256};
use std::io::{BufRead, Read};

const MAX_LINE_BYTES: u64 = 4 * 1024 * 1024;
/// How many lines are gathered before they are written to the scratch database.
const STAGED_AT_ONCE: usize = 256;
/// Reading stops after this many faults.
const ERRORS_SHOWN: usize = 20;
/// A record's time may lie this far in the future, since clocks differ.
const MAX_SECONDS_AHEAD: u64 = 3600;

/// Parses one line. Its field `record` is read first, and says as which type to read the whole.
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

/// Reads the whole file into `staging`, has it sorted there, and returns what is known of the file as a whole.
pub async fn stage(
    mut file: impl BufRead,
    tenant: &str,
    staging: &mut Staging,
    progress: &impl ProgressReporter,
) -> anyhow::Result<Survey> {
    let mut reader = RecordReader::new(tenant);
    let mut bytes = Vec::new();
    let mut line = 0;
    while reader.errors.len() < ERRORS_SHOWN {
        line += 1;
        read_line(&mut file, line, &mut bytes)?;
        progress.advance(bytes.len() as u64);
        if bytes.is_empty() {
            break;
        }

        reader.add_line(line, &bytes);
        if reader.pending.len() >= STAGED_AT_ONCE {
            staging.add(&reader.pending).await?;
            reader.pending.clear();
        }
    }
    staging.add(&reader.pending).await?;

    // Sorting has two parts: finding repeated lines, and the sort itself.
    progress.begin("Sorting", 2);
    for (line, earlier) in staging.repeated_lines(ERRORS_SHOWN).await? {
        reader.errors.push((line, format!("it repeats what line {earlier} has")));
    }
    let survey = reader.finish(line)?;
    progress.advance(1);
    staging.sort().await?;
    Ok(survey)
}

/// Replaces `bytes` with the file's next line, whose number is `line`. They are empty at the end of the file.
fn read_line(file: &mut impl BufRead, line: i64, bytes: &mut Vec<u8>) -> anyhow::Result<()> {
    bytes.clear();
    let length = file.take(MAX_LINE_BYTES).read_until(b'\n', bytes).with_context(|| format!("line {line}"))?;
    ensure!(
        (length as u64) < MAX_LINE_BYTES,
        "line {line}: longer than 4 MiB; each record must have a line of its own"
    );
    ensure!(
        !bytes.contains(&0),
        "line {line}: it holds a NUL byte; save the file as UTF-8, or as UTF-16 with a byte-order mark"
    );
    Ok(())
}

/// Parses and checks the file's records, and gathers those that are to be staged.
struct RecordReader<'a> {
    tenant: &'a str,
    survey: Survey,
    /// Hashes the records as they were understood, so that their spelling does not change the file's fingerprint.
    fingerprint: Sha256,
    /// These lines are checked, and wait to be written to the scratch database.
    pending: Vec<StagedLine>,
    /// The faults so far, each with the number of its line.
    errors: Vec<(i64, String)>,
    has_records: bool,
    /// This is set between an export's header and its record `end`. A file from elsewhere needs neither.
    is_inside_export: bool,
}

impl<'a> RecordReader<'a> {
    fn new(tenant: &'a str) -> Self {
        Self {
            tenant,
            survey: Survey::default(),
            fingerprint: Sha256::new(),
            pending: Vec::new(),
            errors: Vec::new(),
            has_records: false,
            is_inside_export: false,
        }
    }

    fn add_line(&mut self, line: i64, bytes: &[u8]) {
        // Records may also end in a lone carriage return. They then share a line number.
        for text in bytes.split(|&byte| byte == b'\r') {
            if text.trim_ascii().is_empty() {
                continue;
            }
            self.has_records = true;
            if let Err(error) = self.add_record(line, text) {
                // The JSON parser sees one line at a time, so its own count of lines would mislead.
                let cause = error.to_string().replace(" at line 1 column ", " at column ");
                self.errors.push((line, cause));
            }
        }
    }

    /// Keeps a record about the whole tenant in the survey, and stages any other.
    fn add_record(&mut self, line: i64, text: &[u8]) -> Result<()> {
        if str::from_utf8(text).is_err() {
            return Err(Code::InvalidRequest.because("it is not UTF-8; save the file as UTF-8"));
        }
        match parse(text)? {
            Record::Header(Header { version: FORMAT_VERSION, exported_at, .. }) => {
                self.is_inside_export = exported_at.is_some();
            }
            Record::Header(_) => {
                return Err(Error::invalid("version", format_args!("this Tidings reads version {FORMAT_VERSION}")));
            }
            Record::End => self.is_inside_export = false,
            Record::Settings(settings) => {
                settings.check()?;
                self.fingerprint.update(serde_json::to_vec(&settings).map_err(Error::internal)?);
                self.survey.settings = Some(settings);
            }
            Record::MessageCheck(check) => {
                check.check()?;
                self.fingerprint.update(serde_json::to_vec(&check).map_err(Error::internal)?);
                self.survey.message_check = Some(check);
            }
            Record::PushKey(key) => {
                let key = serde_json::json!(key);
                self.fingerprint.update(push::vapid_public_key(&key)?);
                self.survey.push_key = Some(key);
            }
            Record::Conversation(mut conversation) => {
                // `memberIds` is short for one member record for each id.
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
        // The tenant's clock never goes back, so one time in the future would misdate all that is written later. An
        // export may hold such times, since its tenant's clock was ahead already.
        if !self.is_inside_export
            && let Some(time) = record.latest_time()
            && time.since(Timestamp::now()).as_secs() > MAX_SECONDS_AHEAD
        {
            return Err(Code::InvalidRequest.because(format!("{} lies in the future", time.format(0))));
        }

        let json = serde_json::to_vec(&record).map_err(Error::internal)?;
        self.fingerprint.update(&json);
        self.pending.push(self.survey.add(self.tenant, &record, line, json)?);
        Ok(())
    }

    /// Fails with the faults that were found, in the order of their lines, or returns the finished survey.
    fn finish(mut self, last_line: i64) -> anyhow::Result<Survey> {
        self.errors.sort();
        self.errors.truncate(ERRORS_SHOWN);
        let messages: Vec<_> = self.errors.iter().map(|(line, cause)| format!("line {line}: {cause}")).collect();
        ensure!(messages.is_empty(), "{}", messages.join("\n"));
        ensure!(
            !self.is_inside_export,
            "line {last_line}: the export is cut short, since its last line is not the record \"end\""
        );
        ensure!(self.has_records, "the file is empty");

        self.survey.fingerprint = self.fingerprint.finalize().into();
        Ok(self.survey)
    }
}
