//! Stateright's Explorer, behind a front that keeps it honest.
//!
//! Stateright serves the page and the steps from a private loopback port. Users talk only to the
//! front, which checks each request before passing it on, adds the pictures and the verdicts, and
//! runs "run to completion" as the bounded search of [`vcube_model::check`].
//!
//! | the stock Explorer | here |
//! |---|---|
//! | Browsing checks no property, and says "Safety holds" of any state. | Every state shown is judged. |
//! | "Run to completion" cannot be stopped and has no memory limit. | It has `check`'s limits, and nothing holds if it is cut short. |
//! | A link loads every successor of every step, each with its picture. | It loads two sets of successors and one step's pictures. |
//! | A link that does not fit shows no error. | The page names the step. |
//! | `./ui/` in the working folder replaces the page. | It is ignored. Only on Linux can the library do so by itself; elsewhere `Explorer::bind` says so. |
//! | A busy port or a failed write panics. | The front takes the port, and reads every answer whether or not its client stays. |
//! | Pictures are inserted as raw HTML. | Their text is escaped, and the page's policy forbids inline scripts. |

mod backend;
mod describe;
mod link;
mod page;
mod routes;
mod search;
mod session;
mod stock;
mod wrapper;

use std::io;
use std::net::{Ipv4Addr, SocketAddr, TcpListener};
use std::path::PathBuf;
use std::sync::{Arc, Mutex, PoisonError};

use vcube_model::{Model, Options, Report};

use crate::run::Run;
use backend::Backend;
use page::Page;
use session::{Reload, Session, Watched};

/// Why the Explorer could not be served.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ServeError {
    /// Another program listens on the address.
    #[error("cannot listen on {0}: the port is already in use")]
    Busy(SocketAddr),
    /// The address cannot be used for another reason.
    #[error("cannot listen on {0}: {1}")]
    Listen(SocketAddr, io::Error),
    /// The run does not fit in a link.
    #[error("the trace has {0} steps, and the Explorer opens at most {max}", max = link::MAX_STEPS)]
    TooLong(usize),
    /// Stateright's server, or ours, failed.
    #[error("the Explorer failed: {0}")]
    Failed(#[from] io::Error),
    /// Stateright would serve a file of the working folder in place of its own.
    #[error("Stateright would serve {} as part of its page; start from another folder", .0.display())]
    Shadowed(PathBuf),
}

/// An Explorer that has its port, and answers once [`Explorer::serve`] is called.
pub struct Explorer {
    listener: TcpListener,
    address: SocketAddr,
    start: Run,
    backend: Backend,
    page: Page,
    reload: Option<Reload>,
    watched: Vec<Watched>,
}

/// All that a request can reach.
struct Site {
    backend: Backend,
    page: Page,
    options: Options,
    on_report: Box<dyn Fn(&Report) + Send + Sync>,
    reload: Option<Reload>,
    session: Mutex<Arc<Session>>,
}

impl Site {
    /// A request keeps to one session, so that it never mixes two versions of a handler.
    fn session(&self) -> Arc<Session> {
        Arc::clone(&self.session.lock().unwrap_or_else(PoisonError::into_inner))
    }

    fn switch_to(&self, next: Session) {
        let mut session = self.session.lock().unwrap_or_else(PoisonError::into_inner);
        let old = std::mem::replace(&mut *session, next.into());
        // Ending the old program can take a second, for which no request should wait.
        drop(session);
        old.search.stop();
    }
}

impl Explorer {
    /// The most steps of a run that it opens.
    pub const MAX_STEPS: usize = link::MAX_STEPS;

    /// Prepares to serve the model of `start`, opened on that run. Port 0 takes any free port.
    ///
    /// Stateright cannot be stopped, so its threads last as long as the process. It reads its
    /// page from a `ui` folder if the working folder has one. On Linux its threads then get a
    /// working folder of their own; where they cannot, the error is [`ServeError::Shadowed`].
    pub fn bind(start: Run, address: SocketAddr) -> Result<Self, ServeError> {
        if start.steps().len() > link::MAX_STEPS {
            return Err(ServeError::TooLong(start.steps().len()));
        }
        let listener = TcpListener::bind(address).map_err(|error| match error.kind() {
            io::ErrorKind::AddrInUse => ServeError::Busy(address),
            _ => ServeError::Listen(address, error),
        })?;
        let launch = || {
            let backend = Backend::start()?;
            Ok((Page::fetch(&backend)?, backend))
        };
        let (page, backend) = match stock::impostor() {
            None => launch()?,
            Some(file) => stock::elsewhere(launch).ok_or(ServeError::Shadowed(file))??,
        };
        Ok(Self {
            address: listener.local_addr()?,
            page,
            listener,
            start,
            backend,
            reload: None,
            watched: Vec::new(),
        })
    }

    /// Lets the page reload a user's handler and retry its steps. `load` makes the same model with
    /// a new start of the program, or says why it cannot. The page offers a reload by itself once
    /// one of `files` has changed.
    pub fn with_reload(
        mut self,
        files: Vec<PathBuf>,
        load: impl Fn() -> Result<Model, String> + Send + Sync + 'static,
    ) -> Self {
        self.watched = Watched::now(&files);
        let load = Box::new(load);
        self.reload = Some(Reload { files, load });
        self
    }

    /// The address of the page.
    pub fn url(&self) -> String {
        match self.address {
            any if any.ip().is_unspecified() => {
                format!("http://{}:{}/", Ipv4Addr::LOCALHOST, any.port())
            }
            address => format!("http://{address}/"),
        }
    }

    /// The address that opens on the last step of the run.
    pub fn link(&self) -> String {
        format!("{}#/steps/{}", self.url(), link::encode(&self.start))
    }

    /// Serves until the process ends. "Run to completion" searches within `options`, for the
    /// properties of the run's model, and hands what it finds to `on_report`.
    pub fn serve(
        self,
        options: Options,
        on_report: impl Fn(&Report) + Send + Sync + 'static,
    ) -> Result<(), ServeError> {
        let site = Arc::new(Site {
            session: Mutex::new(Session::new(self.start, self.watched).into()),
            options,
            on_report: Box::new(on_report),
            reload: self.reload,
            backend: self.backend,
            page: self.page,
        });
        self.listener.set_nonblocking(true)?;
        let mut runtime = tokio::runtime::Builder::new_current_thread();
        runtime.enable_all().build()?.block_on(async {
            let listener = tokio::net::TcpListener::from_std(self.listener)?;
            Ok(axum::serve(listener, routes::router(site)).await?)
        })
    }
}
