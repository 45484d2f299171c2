package apps

import (
	"os"
	"os/exec"
	"text/template"
)

// The Debian packages that the experiments need.
const (
	NginxPackage   = "nginx-light"
	DovecotPackage = "dovecot-imapd"
)

const (
	nginxProgram    = "/usr/sbin/nginx"
	imapProgram     = "/usr/lib/dovecot/imap"
	deliveryProgram = "/usr/lib/dovecot/dovecot-lda" // in a package that the other depends on
)

// Installed reports whether the program of one of those packages is there.
func Installed(name string) bool {
	_, err := exec.LookPath(map[string]string{NginxPackage: nginxProgram, DovecotPackage: imapProgram}[name])
	return err == nil
}

func writeConfig(path, text string, values map[string]string) error {
	file, err := os.Create(path)
	if err != nil {
		return err
	}
	defer file.Close()
	return template.Must(template.New(path).Option("missingkey=error").Parse(text)).Execute(file, values)
}
