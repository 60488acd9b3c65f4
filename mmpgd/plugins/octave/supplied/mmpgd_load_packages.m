function said = mmpgd_load_packages(names, needed)
% Find the installed package of each function that Octave itself lacks, and load those of the needed functions.
% Return a line for each function, with its name and its package.
said = '';
lacking = names(cellfun(@(name) ~exist(name, 'file') && ~exist(name, 'builtin'), names));
if isempty(lacking)
    return
end
for package = pkg('list')
    try
        provided = [pkg('describe', package{1}.name){1}.provides{:}];
        % A package's index can lack some of its files, such as randsample.
        files = glob(strcat(strsplit(genpath(package{1}.dir), pathsep), '/*.m'));
        found = intersect(lacking, [provided.functions, regexprep(files(:).', '^.*/|\.m$', '')]);
        if any(ismember(found, needed))
            pkg('load', package{1}.name);
        end
        for name = found(:).'
            said = [said, sprintf('%s %s\n', name{1}, package{1}.name)];
        end
        lacking = setdiff(lacking, found);
    catch failure  % a broken package matters only if the code calls it
        disp(failure.message);
    end
end
end
