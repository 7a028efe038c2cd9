//! From C to a loaded library.

use super::cache::{Cache, Key, digest};
use super::compiler::Compiler;
use super::{Library, Source};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Duration;
use std::{env, fs};

/// The six from `-fno-fast-math` on fix the bits, whatever flags come with `CC`. `-fwrapv` and `-fno-strict-aliasing`
/// give C the meaning of words, and the next five keep the C library out.
const FLAGS: &[&str] = &[
    "-O2",
    "-std=gnu11",
    "-fno-fast-math",
    "-fno-unsafe-math-optimizations",
    "-fno-finite-math-only",
    "-fno-reciprocal-math",
    "-fsigned-zeros",
    "-ffp-contract=off",
    "-fwrapv",
    "-fno-strict-aliasing",
    "-fno-math-errno",
    "-fno-trapping-math",
    "-fno-stack-protector",
    "-ffreestanding",
    if cfg!(target_os = "linux") { "-nostdlib" } else { "-lc" },
    "-fno-asynchronous-unwind-tables",
    "-fPIC",
    "-shared",
    "-pipe",
    "-w",
];

/// Where libraries come from.
#[derive(Clone, Debug)]
pub struct Toolchain {
    /// A program, and perhaps its first arguments.
    pub compiler: String,
    pub cache: Option<PathBuf>,
    pub time_limit: Duration,
}

impl Toolchain {
    pub fn from_environment() -> Self {
        let setting = |name| env::var_os(name).filter(|value| !value.is_empty());
        let caches = setting("XDG_CACHE_HOME").map(PathBuf::from).filter(|path| path.is_absolute()).or_else(|| {
            Some(env::home_dir()?.join(if cfg!(target_os = "macos") { "Library/Caches" } else { ".cache" }))
        });
        let cache = setting("ZIPGRAD_CACHE_DIR").map(PathBuf::from).or_else(|| Some(caches?.join("zipgrad")));
        Self {
            compiler: env::var("CC").ok().filter(|command| !command.trim().is_empty()).unwrap_or_else(|| "cc".into()),
            cache: cache.filter(|_| !cfg!(test)),
            time_limit: Duration::from_secs(60),
        }
    }

    /// The program's file, and the arguments that come with it.
    fn command(&self) -> Result<(PathBuf, Vec<&str>), String> {
        if let Some(program) = locate(&self.compiler) {
            return Ok((program, Vec::new()));
        }
        let mut words = self.compiler.split_whitespace();
        let name = words.next().unwrap_or_default();
        Ok((locate(name).ok_or_else(|| format!("there is no C compiler `{name}`"))?, words.collect()))
    }
}

fn locate(program: &str) -> Option<PathBuf> {
    if program.contains('/') {
        return Some(PathBuf::from(program)).filter(|path| path.is_file());
    }
    env::split_paths(&env::var_os("PATH")?).map(|directory| directory.join(program)).find(|path| path.is_file())
}

/// Changes when the compiler does. Asking it for its version would cost more than all the rest of a cached load.
fn identity(program: &Path) -> String {
    let stamp = fs::metadata(program).and_then(|data| Ok((data.len(), data.modified()?)));
    format!("{:?} {:?}", fs::canonicalize(program).ok(), stamp.ok())
}

/// A library on its way. Dropping it stops the compiler.
pub struct Build {
    source: Source,
    toolchain: Toolchain,
    key: Key,
    compiling: Option<(Compiler, Cache)>,
    /// A forked copy of this process must leave the compiler and its files alone.
    process: u32,
}

impl Build {
    pub fn new(source: Source, toolchain: Toolchain) -> Result<Self, String> {
        let (program, args) = toolchain.command()?;
        let wrapped = args.first().and_then(|name| locate(name));
        let identities: Vec<String> = [Some(program), wrapped].iter().flatten().map(|path| identity(path)).collect();
        // The target's flags name every feature of the processor that the code may use.
        let command = format!("{} {identities:?} {args:?} {FLAGS:?} {:?}", env::consts::ARCH, source.target.flags);
        let key = digest([command.as_bytes(), source.text.as_bytes()]);
        Ok(Self { source, toolchain, key, compiling: None, process: std::process::id() })
    }

    pub fn source(&self) -> &Source {
        &self.source
    }

    fn cache(&self) -> Result<Cache, String> {
        Cache::open(self.toolchain.cache.as_deref())
            .map_err(|error| format!("there is no directory to work in: {error}"))
    }

    /// The library, if an earlier build has left it.
    pub fn cached(&self) -> Option<Library> {
        let cache = self.toolchain.cache.as_ref().filter(|path| path.is_dir()).and_then(|_| self.cache().ok())?;
        self.load(&cache.get(&self.key)?, &cache).ok()
    }

    /// A file system may forbid running what it holds, so the temporary directory is a second choice.
    fn load(&self, library: &[u8], cache: &Cache) -> Result<Library, String> {
        let from = |cache: &Cache| {
            let path = cache.scratch.path().join("loaded.so");
            fs::write(&path, library).map_err(|error| error.to_string())?;
            Library::open(&path, &self.source).map_err(|error| error.to_string())
        };
        from(cache).or_else(|error| Cache::open(None).ok().and_then(|cache| from(&cache).ok()).ok_or(error))
    }

    pub fn has_started(&self) -> bool {
        self.compiling.is_some()
    }

    /// Starts the compiler unless it is running, and gives the library once it has ended. This never waits.
    pub fn advance(&mut self) -> Result<Option<Library>, String> {
        self.disown_if_forked();
        let Some((mut compiler, cache)) = self.compiling.take() else { return self.start().map(|()| None) };
        let blame = |what: String| format!("the C compiler `{}` {what}", self.toolchain.compiler);
        if !compiler.poll().map_err(blame)? {
            self.compiling = Some((compiler, cache));
            return Ok(None);
        }
        let bytes = fs::read(cache.scratch.path().join("kernels.so")).map_err(|_| blame("made no library".into()))?;
        let library = self.load(&bytes, &cache).map_err(|error| blame(format!("made no usable library: {error}")))?;
        if let Err(error) = cache.put(&self.key, &bytes) {
            tracing::info!("the compiled kernels were not cached: {error}");
        }
        Ok(Some(library))
    }

    fn start(&mut self) -> Result<(), String> {
        let ((program, args), cache) = (self.toolchain.command()?, self.cache()?);
        let [input, output] = ["kernels.c", "kernels.so"].map(|name| cache.scratch.path().join(name));
        fs::write(&input, &self.source.text).map_err(|error| format!("cannot write {}: {error}", input.display()))?;
        let mut command = Command::new(program);
        // Ours come last, so that none of the user's can change the bits.
        command.args(args).args(FLAGS).args(self.source.target.flags).arg(input).arg("-o").arg(output);
        tracing::debug!("compiling {} lines of C", self.source.text.lines().count());
        let compiler = Compiler::start(&command, cache.scratch.path(), self.toolchain.time_limit)
            .map_err(|error| format!("the C compiler `{}` did not start: {error}", self.toolchain.compiler))?;
        self.compiling = Some((compiler, cache));
        Ok(())
    }

    fn disown_if_forked(&mut self) {
        if std::mem::replace(&mut self.process, std::process::id()) != self.process {
            std::mem::forget(self.compiling.take());
        }
    }
}

impl Drop for Build {
    /// A library that is ready but was never asked for still goes into the cache.
    fn drop(&mut self) {
        self.disown_if_forked();
        if self.has_started() {
            let _ = self.advance();
        }
    }
}
